"""Cash that a touch of a barrier wins or loses."""

from typing import ClassVar

import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.knock import KNOCKS, LOWER, UPPER, Knock, Window, as_window, check_window
from jaxfd._description.payoffs import Constant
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
from jaxfd._inputs.fields import FINITE, LIMIT, NON_NEGATIVE, Padding, number, worded

_PAID = {"expiry": 0.0, "touch": 1.0}


class Touch(Contract):
    """Pays `payout` if the spot touches a barrier (`knock="in"`), or if it never does (`"out"`).

    Args:
        expiry: Years to expiry.
        lower, upper, monitoring_times, window: As for `Barrier`.
        knock: `"in"` for a one-touch or `"out"` for a no-touch, or an array of them.
        payout: The cash paid.
        paid: When a one-touch pays: at `"expiry"` or at the `"touch"`, or an array of them.
    """

    lower: Numbers = number(LOWER)
    upper: Numbers = number(UPPER)
    inward: Numbers = worded("knock", KNOCKS)
    payout: Numbers = number(NON_NEGATIVE)
    at_touch: Numbers = worded("paid", _PAID)
    monitoring_times: Numbers | None = number(FINITE, axes=1, padding=Padding.ZEROS)
    window: tuple[Numbers, Numbers] | None = number(LIMIT)

    floor: ClassVar[float] = 0.0
    _has_jumps: ClassVar[bool] = False

    def __init__(
        self,
        expiry: NumberLike,
        lower: NumberLike | None = None,
        upper: NumberLike | None = None,
        knock: Words = "in",
        payout: NumberLike = 1.0,
        paid: Words = "expiry",
        *,
        monitoring_times: NumberLike | None = None,
        window: Window | None = None,
    ):
        if lower is None and upper is None:
            raise ValueError("Touch needs lower, upper or both")
        self._set_exercise(expiry, "european", None)
        self.lower = as_numbers("lower", 0.0 if lower is None else lower)
        self.upper = as_numbers("upper", np.inf if upper is None else upper)
        self.inward, self.at_touch = as_codes("knock", knock, KNOCKS), as_codes("paid", paid, _PAID)
        self.payout = as_numbers("payout", payout)
        dated = monitoring_times is not None
        self.monitoring_times = as_events("monitoring_times", monitoring_times) if dated else None
        self.window = as_window(window)
        if not (sound := self.at_touch <= self.inward).all():
            where = first_failure(np.asarray(sound))[1]
            raise ValueError(f"a no-touch is paid at expiry, got paid='touch'{where}")

    def __check_init__(self) -> None:
        check_window(self.barriers(), self.expiry)

    @property
    def knock(self) -> Words:
        """`"in"` or `"out"`, or an array of them."""
        return as_names(self.inward, KNOCKS)

    @property
    def paid(self) -> Words:
        """`"expiry"` or `"touch"`, or an array of them."""
        return as_names(self.at_touch, _PAID)

    def barriers(self) -> Knock:
        """One that is paid at the touch is the rebate of a knock-out."""
        early = self.at_touch > 0
        return Knock(
            self.lower,
            self.upper,
            inward=(self.inward > 0) & ~early,
            rebate=self.payout * early,
            times=self.monitoring_times,
            window=self.window,
        )

    def payoff(self, spot: Array) -> Array:
        return self._payoff_shape()(spot)

    def _payoff_shape(self) -> Constant:
        return Constant(self.payout * (self.at_touch == 0))

    def _notional(self, spot: Array) -> Numbers:
        return self.payout
