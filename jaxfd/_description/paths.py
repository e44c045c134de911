"""Known forms of dependence on the path. Each lets the grid do without an axis for the state."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics import safe

Maximum = Callable[[Array, Any], Array]
"""The larger of two numbers. A grid passes one that rounds the corner."""

NO_LIMIT = 1e4
"""A return that is never reached. It stands for infinity, which arithmetic would turn into NaN."""


class Average(NamedTuple):
    """A call (`sign` 1) or a put (-1) on an average of the spot, as `Asian` describes.

    Attributes:
        fixing_times: `None` if the average is continuous.
        past, future: How much of it is fixed already, and how much is still to be.
    """

    sign: Numbers
    strike: Numbers
    is_average_strike: Numbers
    is_geometric: Numbers
    fixing_times: Numbers | None
    past_average: Numbers
    past: Numbers
    future: Numbers


class Extreme(NamedTuple):
    """A payoff in the highest spot (`side` 1) or the lowest (-1), as `Lookback` describes.

    It pays `sure`, and one more unit for each unit by which the extreme passes its `threshold`.

    Attributes:
        so_far: The extreme up to today, unless that is today's spot.
        times: When the spot counts. With none, it does at all times.
    """

    side: Numbers
    strike: Numbers | None
    so_far: Numbers | None
    times: Numbers | None

    @property
    def is_continuous(self) -> Numbers:
        return np.True_ if self.times is None else (self.times == 0).all(-1)

    def farther(self, level: Array, extreme: Array) -> Array:
        """The higher of the two, or the lower, as its `side` says."""
        return self.side * safe.at_least(self.side * level, self.side * extreme)

    def start(self, spot: Array) -> Array:
        """The extreme today."""
        if self.so_far is None:
            return spot
        return jnp.where(self.is_continuous, self.farther(spot, self.so_far), self.so_far)

    def threshold(self, spot: Array) -> Array:
        start = self.start(spot)
        return start if self.strike is None else self.farther(self.strike, start)

    def sure(self, spot: Array, forward: Array) -> Array:
        """What it is expected to pay if the extreme never passes the `threshold`."""
        struck = forward if self.strike is None else self.strike
        return self.side * (self.threshold(spot) - struck)

    def touch_times(self, expiry: Array) -> Numbers | None:
        """When a spot beyond a level counts as having reached it."""
        if self.times is None or self.strike is not None:
            return self.times
        # A floating strike pays nothing, just as if a spot beyond it at expiry had counted.
        return jnp.concatenate([self.times, (expiry * ~self.is_continuous)[:, None]], axis=1)


class Periods(Protocol):
    """What each period gains, and what their total pays. See `Resetting`."""

    def gain(self, spot: Array, fixing: Array, time: Array, maximum: Maximum) -> Array: ...
    def pays(self, total: Array, maximum: Maximum) -> Array: ...
    def unit(self, fixing: Array) -> Numbers: ...


class ClippedReturns(NamedTuple):
    """Gains that are the spot's returns, each kept from `floor` to `cap`.

    Attributes:
        counts: Which of the dates end a return.
    """

    counts: Numbers
    floor: Numbers
    cap: Numbers


class CappedTotal(NamedTuple):
    """Gains that are never negative, whose total counts for no more than `most`."""

    most: Numbers


class Resets(NamedTuple):
    """The state is the spot on the last date, and the total that the periods so far have gained.

    Attributes:
        returns: What the gains are, unless expiry simply pays their total.
    """

    periods: Periods
    returns: ClippedReturns | CappedTotal | None = None
