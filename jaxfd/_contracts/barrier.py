"""Calls and puts that a barrier ends or starts."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._inputs.fields import (
    FINITE,
    NON_NEGATIVE,
    Numbers,
    Rule,
    as_codes,
    as_events,
    as_names,
    as_numbers,
    first_failure,
    is_traced,
    number,
)
from .._numerics import safe
from .._numerics.grids import Field
from .._numerics.smoothing import smooth_maximum
from .base import FLAG, SAME_DATE, Struck

_KNOCKS = {"out": 0.0, "in": 1.0}


class Barrier(Struck):
    """A call or put that ends (`knock="out"`) or starts (`"in"`) when the spot touches a barrier.

    A continuous barrier that today's spot is on or beyond has been touched. A knock-in cannot be
    exercised until it is in. An American knock-out can be exercised just before it is knocked.

    Args:
        strike, expiry, kind, exercise, exercise_times: As for `Vanilla`.
        lower, upper: One barrier or both. In an array, 0 and infinity stand for none.
        knock: `"out"` or `"in"`, or an array of them.
        rebate: Cash paid at the touch by a knock-out, and at expiry by a knock-in never touched.
        monitoring_times: The only times at which a touch counts, along the last axis and padded
            with zeros. List the expiry if it is one. Without any, monitoring is continuous.
    """

    lower: Numbers = number(Rule(NON_NEGATIVE.requirement, NON_NEGATIVE.holds, 0.0, None))
    upper: Numbers = number(Rule("positive", lambda x: x > 0, np.inf, None))
    inward: Numbers = number(FLAG)
    rebate: Numbers = number(NON_NEGATIVE)
    monitoring_times: Numbers | None = number(FINITE, axes=1, events=True)

    plain: ClassVar[bool] = False
    has_corners: ClassVar[bool] = False

    def __init__(
        self,
        strike: Any,
        expiry: Any,
        kind: Any = "call",
        exercise: Any = "european",
        exercise_times: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        knock: Any = "out",
        rebate: Any = 0.0,
        monitoring_times: Any = None,
    ):
        if lower is None and upper is None:
            raise ValueError("Barrier needs lower, upper or both")
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)
        self.lower = as_numbers("lower", 0.0 if lower is None else lower)
        self.upper = as_numbers("upper", np.inf if upper is None else upper)
        self.inward = as_codes("knock", knock, _KNOCKS)
        self.rebate = as_numbers("rebate", rebate)
        dated = monitoring_times is not None
        self.monitoring_times = as_events("monitoring_times", monitoring_times) if dated else None

    def __check_init__(self) -> None:
        if is_traced((self.lower, self.upper)):
            return
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        if (lower >= upper).any():
            index, where = first_failure(~(lower >= upper))
            raise ValueError(
                f"lower must be below upper, got {lower[index]} and {upper[index]}{where}"
            )

    @property
    def knock(self) -> Any:
        """`"out"` or `"in"`, or an array of them."""
        return as_names(self.inward, _KNOCKS)

    @property
    def knocks_in(self) -> Numbers:
        return self.inward == _KNOCKS["in"]

    @property
    def is_continuous(self) -> Numbers:
        times = self.monitoring_times
        return np.True_ if times is None else (times == 0).all(-1)

    def observations(self) -> tuple[Numbers, Numbers] | None:
        if (times := self.monitoring_times) is None:
            return None
        return times, (times > 0) & (times <= self.expiry[..., None] + SAME_DATE)

    def is_beyond(self, spot: Numbers) -> Numbers:
        """Whether `spot` is on or past a barrier."""
        return ((spot <= self.lower) & (self.lower > 0)) | (spot >= self.upper)

    def is_touched(self, spot: Numbers) -> Numbers:
        """Whether today's `spot` has knocked the option already."""
        return self.is_continuous & self.is_beyond(spot)

    def payoff(self, spot: Array) -> Array:
        """What the call or put pays, barriers aside."""
        return safe.at_least(self.moneyness(spot), 0.0)

    def averaged_payoff(self, spots: Field) -> Field:
        return smooth_maximum(jnp.zeros_like(spots), self.moneyness(spots))

    def obstacle(self, spot: Array) -> Array:
        return self.moneyness(spot)

    def settled(self, spot: Array, price: Array) -> Array:
        touched = self.is_touched(spot)
        final = jnp.where(touched == self.knocks_in, self.payoff(spot), self.rebate)
        price = jnp.where((self.expiry <= 0) | (touched & ~self.knocks_in), final, price)
        return price * jnp.where(self.lower < self.upper, 1.0, jnp.nan)

    def has_ended(self, spot: Array, price: Array) -> Array:
        return super().has_ended(spot, price) | (self.is_touched(spot) & ~self.knocks_in)

    def may_exercise(self, spot: Array) -> Numbers:
        return self.is_american & (self.is_touched(spot) == self.knocks_in)
