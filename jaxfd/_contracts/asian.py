"""Options on the average of the spot."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract, PayoffOf, most_paid
from jaxfd._contracts.released import ReleasedOfAverages
from jaxfd._contracts.struck import KINDS
from jaxfd._description.joint_payoffs import WithAverage
from jaxfd._description.paths import Average
from jaxfd._description.times import JUST, SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_events,
    as_names,
    as_numbers,
    first_failure,
)
from jaxfd._inputs.fields import NON_NEGATIVE, POSITIVE, Padding, number, unchecked, worded
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced

_AVERAGES = {"arithmetic": 0.0, "geometric": 1.0}
_PAYOFFS = {"average_price": 0.0, "average_strike": 1.0}


class Averaged(Contract, ReleasedOfAverages):
    """A payoff of the spot and its average so far.

    The state is the average of the spots from today on, which stays near the spot however far the
    past average is.

    Attributes:
        past: How much of the average is fixed already: years, or fixings if there are dates.
    """

    geometric: Numbers = worded("average", _AVERAGES)
    fixing_times: Numbers | None = number(NON_NEGATIVE, axes=1, padding=Padding.ZEROS)
    past_average: Numbers = number(POSITIVE)
    past: Numbers = number(NON_NEGATIVE)

    def _set_average(
        self,
        average: Words,
        fixing_times: NumberLike | None,
        past_average: NumberLike | None,
        years: NumberLike | None,
        fixings: NumberLike | None,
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

    def _arguments(self) -> dict[str, object]:
        found = super()._arguments()
        past = found.pop("past")
        if isinstance(past, np.ndarray) and not past.any():
            return found | {"past_average": None}
        return found | {"past_years" if self.fixing_times is None else "past_fixings": past}

    @property
    def average(self) -> Words:
        """`"arithmetic"` or `"geometric"`, or an array of them."""
        return as_names(self.geometric, _AVERAGES)

    @property
    def is_geometric(self) -> Numbers:
        return self.geometric == _AVERAGES["geometric"]

    @property
    def future(self) -> Numbers:
        """How much of the average is still to be fixed, in the units of `past`."""
        return self.expiry if self.fixing_times is None else (self.fixing_times > 0).sum(-1)

    def blend(self, old: Array, new: Array, share: Array) -> Array:
        """The average of two averages, of which `new` has this `share` of the weight."""
        old_part, new_part = (
            jnp.exp(weight * jnp.log(jnp.maximum(x, 1e-30)))
            for x, weight in ((old, 1 - share), (new, share))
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

    payoff = Contract._payoff_today

    def _notional(self, spot: Array) -> Numbers:
        return most_paid(self.pays, spot, spot)

    def _weight(self, time: Array) -> Array:
        """How much has been averaged from today up to `time`, a fixing then included."""
        if (times := self.fixing_times) is None:
            return time
        return jnp.sum((times > 0) & (times <= time[..., None] + SAME_DATE), -1, dtype=time.dtype)

    def state_start(self, spot: Array) -> Array:
        return spot

    def accrue(self, spot: Array, state: Array, start: Array, end: Array) -> Array | None:
        if self.fixing_times is not None:
            return None
        return self.blend(state, spot, safe.divide(end - start, end))

    def dates(self) -> Numbers | None:
        return self.fixing_times

    def fix(self, spot: Array, state: Array, time: Array) -> Array:
        weight = self._weight(time)
        return self.blend(state, spot, safe.divide(weight - self._weight(time - JUST), weight))

    def _date_levels(self, state: Array, time: Array) -> list[Numbers]:
        return []

    def shown_state(self, spot: Array, state: Array, time: Array) -> Array:
        return self.running(spot, state, self._weight(time))

    def path_payoff(self, spot: Array, state: Array, time: Array) -> Array:
        return self.pays(spot, self.shown_state(spot, state, time))

    def _final_average(self, spot: Array, state: Array) -> Array:
        recent = state if self.fixing_times is None else self.fix(spot, state, self.expiry)
        return self.running(spot, recent, self.future)

    def _payoff_shape(self) -> WithAverage:
        averaging: Any = self
        today = unchecked(PayoffOf, self)
        return WithAverage(today, self.is_american, least=self.floor, averaging=averaging)

    def allows_exercise(self, time: Array) -> Numbers:
        return np.True_ if self.fixing_times is None else self.past + self._weight(time) > 0

    def unless_decided(self, spot: Array, price: Array) -> Array:
        price = super().unless_decided(spot, price)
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
    sign: Numbers = worded("kind", KINDS)
    floats: Numbers = worded("payoff", _PAYOFFS)

    floor: ClassVar[float] = 0.0
    _has_jumps: ClassVar[bool] = False

    def __init__(
        self,
        strike: NumberLike | None = None,
        expiry: NumberLike | None = None,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        payoff: Words = "average_price",
        average: Words = "arithmetic",
        fixing_times: NumberLike | None = None,
        past_average: NumberLike | None = None,
        past_years: NumberLike | None = None,
        past_fixings: NumberLike | None = None,
    ):
        self.floats = as_codes("payoff", payoff, _PAYOFFS)
        self.strike = as_numbers("strike", 1.0 if strike is None and self.floats.all() else strike)
        self.sign = as_codes("kind", kind, KINDS)
        self._set_exercise(expiry, exercise, exercise_times)
        self._set_average(average, fixing_times, past_average, past_years, past_fixings)

    @property
    def kind(self) -> Words:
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

    def _path_form(self) -> Average:
        return Average(
            sign=self.sign,
            strike=self.strike,
            is_average_strike=self.is_average_strike,
            is_geometric=self.is_geometric,
            fixing_times=self.fixing_times,
            past_average=self.past_average,
            past=self.past,
            future=self.future,
        )
