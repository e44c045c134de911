"""Options on the average of the spot."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._inputs.fields import (
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    as_codes,
    as_events,
    as_names,
    as_numbers,
    first_failure,
    is_traced,
    number,
)
from .._numerics import safe
from .._numerics.adi import Plane
from .._numerics.grids import Field
from .._numerics.planes import plane_width
from .._numerics.smoothing import smooth_maximum
from .base import FLAG, KINDS, SAME_DATE, SIGN, Contract

_AVERAGES = {"arithmetic": 0.0, "geometric": 1.0}
_PAYOFFS = {"average_price": 0.0, "average_strike": 1.0}

Cells = Callable[[Array | float, Array | float], tuple[Plane, Plane]]
"""The spots and averages at given shares of the way across each cell, as `plane_average` has it."""


class Averaged(Contract):
    """A payoff of the spot and its average so far.

    Attributes:
        past: How much of the average is fixed already: years, or fixings if there are dates.
    """

    geometric: Numbers = number(FLAG)
    fixing_times: Numbers | None = number(NON_NEGATIVE, axes=1, events=True)
    past_average: Numbers = number(POSITIVE)
    past: Numbers = number(NON_NEGATIVE)

    plain: ClassVar[bool] = False

    def _set_average(
        self, average: Any, fixing_times: Any, past_average: Any, years: Any, fixings: Any
    ) -> None:
        dated = fixing_times is not None
        name, past, other = (
            ("past_fixings", fixings, years) if dated else ("past_years", years, fixings)
        )
        if other is not None:
            style = "with fixing_times" if dated else "without fixing_times, a continuous"
            raise ValueError(f"{style} average counts its past in {name}")
        if (past is None) != (past_average is None):
            raise ValueError(f"an average already running needs both past_average and {name}")
        self.geometric = as_codes("average", average, _AVERAGES)
        self.fixing_times = as_events("fixing_times", fixing_times) if dated else None
        self.past = as_numbers(name, 0.0 if past is None else past)
        self.past_average = as_numbers("past_average", 1.0 if past is None else past_average)

    def _faults(self) -> dict[str, Numbers]:
        if (times := self.fixing_times) is None:
            return {}
        early = ((times[..., :-1] == 0) & (times[..., 1:] > 0)).any(-1)
        late = (times > self.expiry[..., None] + SAME_DATE).any(-1)
        return {
            "has a zero before a later time; zeros only pad the end, and a fixing today "
            "belongs in past_fixings and past_average": early,
            "has a time after expiry": late,
            "is empty, and there are no past_fixings": self.past + self.future == 0,
        }

    def __check_init__(self) -> None:
        if is_traced((self.fixing_times, self.expiry, self.past)):
            return
        for fault, found in self._faults().items():
            if found.any():
                raise ValueError(f"fixing_times{first_failure(~np.asarray(found))[1]} {fault}")

    @property
    def average(self) -> Any:
        """`"arithmetic"` or `"geometric"`, or an array of them."""
        return as_names(self.geometric, _AVERAGES)

    @property
    def is_geometric(self) -> Numbers:
        return self.geometric == _AVERAGES["geometric"]

    @property
    def future(self) -> Numbers:
        """How much of the average is still to be fixed, in the units of `past`."""
        return self.expiry if self.fixing_times is None else (self.fixing_times > 0).sum(-1)

    def observations(self) -> tuple[Numbers, Numbers] | None:
        return None if self.fixing_times is None else (self.fixing_times, self.fixing_times > 0)

    def blend(self, old: Array, new: Array, share: Array) -> Array:
        """The average of two averages, of which `new` has this `share` of the weight."""
        old_part, new_part = (
            jnp.maximum(x, 1e-30) ** w for x, w in ((old, 1 - share), (new, share))
        )
        return jnp.where(self.is_geometric, old_part * new_part, old + share * (new - old))

    def running(self, spot: Array, recent: Array, weight: Array) -> Array:
        """The whole average, once the spots from today have this `weight` and average `recent`."""
        total = self.past + weight
        return jnp.where(
            total > 0, self.blend(self.past_average, recent, safe.divide(weight, total)), spot
        )

    @abc.abstractmethod
    def pays(self, spot: Array, average: Array) -> Array:
        """What exercise pays."""

    @abc.abstractmethod
    def averaged(self, cells: Cells) -> Plane:
        """`pays`, averaged around each node."""

    def payoff(self, spot: Array) -> Array:
        return self.pays(spot, jnp.where(self.past > 0, self.past_average, spot))

    def averaged_payoff(self, spots: Field) -> Field:
        raise TypeError("a payoff of the spot and its average has no average along one")

    def may_exercise(self, spot: Array) -> Numbers:
        return self.is_american & ((self.past > 0) | (self.fixing_times is None))

    def settled(self, spot: Array, price: Array) -> Array:
        price = super().settled(spot, price)
        for found in self._faults().values():
            price = jnp.where(found, jnp.nan, price)
        return price


class Asian(Averaged):
    """A call or put on an average `A` of the spot `S`.

    An `"average_price"` call pays `A - strike`, and an `"average_strike"` call pays `S - A`, if
    that is positive. Early exercise takes the average so far, once there is one.

    Args:
        strike: The strike. An average-strike option needs none, and ignores it.
        expiry, kind, exercise, exercise_times: As for `Vanilla`.
        payoff: `"average_price"` or `"average_strike"`, or an array of them.
        average: `"arithmetic"` or `"geometric"`, or an array of them.
        fixing_times: The times after today at which the spot is taken, along the last axis and
            padded at the end with zeros. Without them the average is continuous, up to expiry.
        past_average: The average up to today, if it is already running. It needs one of:
        past_years: How long a continuous average has run.
        past_fixings: How many fixings it holds, today's included.
    """

    strike: Numbers = number(POSITIVE)
    sign: Numbers = number(SIGN)
    floats: Numbers = number(FLAG)

    def __init__(
        self,
        strike: Any = None,
        expiry: Any = None,
        kind: Any = "call",
        exercise: Any = "european",
        exercise_times: Any = None,
        *,
        payoff: Any = "average_price",
        average: Any = "arithmetic",
        fixing_times: Any = None,
        past_average: Any = None,
        past_years: Any = None,
        past_fixings: Any = None,
    ):
        self.floats = as_codes("payoff", payoff, _PAYOFFS)
        self.strike = as_numbers("strike", 1.0 if strike is None and self.floats.all() else strike)
        self.sign = as_codes("kind", kind, KINDS)
        self._set_exercise(expiry, exercise, exercise_times)
        self._set_average(average, fixing_times, past_average, past_years, past_fixings)

    @property
    def kind(self) -> Any:
        """`"call"` or `"put"`, or an array of them."""
        return as_names(self.sign, KINDS)

    @property
    def is_average_strike(self) -> Numbers:
        return self.floats == _PAYOFFS["average_strike"]

    def moneyness(self, spot: Array, average: Array) -> Array:
        call = jnp.where(self.is_average_strike, spot - average, average - self.strike)
        return jnp.sign(self.sign) * call

    def pays(self, spot: Array, average: Array) -> Array:
        return safe.at_least(self.moneyness(spot, average), 0.0)

    def averaged(self, cells: Cells) -> Plane:
        moneyness = self.moneyness(*cells(1.0, 1.0))[:-1, :-1]
        return smooth_maximum(moneyness, 0.0, plane_width(moneyness))
