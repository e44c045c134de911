"""Options on the highest or lowest spot."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.struck import KINDS
from jaxfd._contracts.touch import Touch
from jaxfd._description.paths import Extreme
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_events,
    as_names,
    optional,
    require,
)
from jaxfd._inputs.fields import FINITE, POSITIVE, Padding, number, worded
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace


class Lookback(Contract):
    """A European call or put on the spot's extreme.

    With a strike, a call pays `highest - strike` and a put `strike - lowest`, if that is positive.
    Without one, a call pays `spot - lowest` and a put `highest - spot`.

    Args:
        expiry, kind: As for `Vanilla`.
        strike: A fixed strike, if it has one.
        extreme: The highest or lowest spot so far. By default that is today's.
        monitoring_times: The only times after today at which the spot counts, along the last axis
            and padded with zeros. Without any, it counts at all times, today included.
    """

    sign: Numbers = worded("kind", KINDS)
    strike: Numbers | None = number(POSITIVE)
    extreme: Numbers | None = number(POSITIVE)
    monitoring_times: Numbers | None = number(FINITE, axes=1, padding=Padding.ZEROS)

    floor: ClassVar[float] = 0.0
    _has_jumps: ClassVar[bool] = False

    def __init__(
        self,
        expiry: NumberLike,
        kind: Words = "call",
        strike: NumberLike | None = None,
        extreme: NumberLike | None = None,
        monitoring_times: NumberLike | None = None,
    ):
        self._set_exercise(expiry, "european", None)
        self.sign = as_codes("kind", kind, KINDS)
        self.strike, self.extreme = optional("strike", strike), optional("extreme", extreme)
        dated = monitoring_times is not None
        self.monitoring_times = as_events("monitoring_times", monitoring_times) if dated else None

    def __check_init__(self) -> None:
        if (times := self.monitoring_times) is not None:
            super().__check_init__()
            in_time = times <= self.expiry[..., None] + SAME_DATE
            require("monitoring_times", times, in_time, "no later than expiry")

    @property
    def kind(self) -> Words:
        """`"call"` or `"put"`, or an array of them."""
        return as_names(self.sign, KINDS)

    @property
    def is_continuous(self) -> Numbers:
        return np.True_ if self.monitoring_times is None else (self.monitoring_times == 0).all(-1)

    @property
    def side(self) -> Numbers:
        """1 if it looks back to the highest spot, and -1 if to the lowest."""
        return namespace(self.sign).sign(self.sign) * (-1 if self.strike is None else 1)

    def _path_form(self) -> Extreme:
        return Extreme(self.side, self.strike, self.extreme, self.monitoring_times)

    def farther(self, level: Array, extreme: Array) -> Array:
        """The higher of the two, or the lower, as its `side` says."""
        return self._path_form().farther(level, extreme)

    def state_start(self, spot: Array) -> Array:
        return self._path_form().start(spot)

    def with_initial_state(self, spot: Array) -> Self:
        if self.extreme is not None:
            return self
        return eqx.tree_at(lambda x: x.extreme, self, spot, is_leaf=lambda x: x is None)

    def _notional(self, spot: Array) -> Numbers:
        return spot

    def dates(self) -> Numbers | None:
        return self.monitoring_times

    def fix(self, spot: Array, state: Array, time: Array) -> Array:
        return self.farther(spot, state)

    def payoff(self, spot: Array) -> Array:
        return self._payoff_today(spot)

    def path_payoff(self, spot: Array, state: Array, time: Array) -> Array:
        return safe.at_least(
            self.side * (state - (spot if self.strike is None else self.strike)), 0.0
        )

    def threshold(self, spot: Array) -> Array:
        """The level beyond which each further unit of the extreme pays one more."""
        return self._path_form().threshold(spot)

    def sure(self, spot: Array, forward: Array) -> Array:
        """What it is expected to pay if the extreme never passes the `threshold`."""
        return self._path_form().sure(spot, forward)

    def no_touch(self, level: Array) -> Touch:
        """One unit at expiry, unless the extreme reaches `level`."""
        lower, upper = jnp.where(self.side < 0, level, 0.0), jnp.where(self.side > 0, level, np.inf)
        times = self._path_form().touch_times(self.expiry)
        return Touch(self.expiry, lower, upper, "out", monitoring_times=times)
