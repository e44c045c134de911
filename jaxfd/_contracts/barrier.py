"""Calls and puts that a barrier ends or starts."""

import numpy as np

from jaxfd._contracts.struck import CallOrPut
from jaxfd._description.knock import KNOCKS, LOWER, UPPER, Knock, Window, as_window, check_window
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_events,
    as_names,
    as_numbers,
)
from jaxfd._inputs.fields import FINITE, LIMIT, NON_NEGATIVE, Padding, number, worded


class Barrier(CallOrPut):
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
        window: `(start, end)`: the times outside which no touch counts. A spot that is beyond a
            barrier when the window opens has touched it.
    """

    lower: Numbers = number(LOWER)
    upper: Numbers = number(UPPER)
    inward: Numbers = worded("knock", KNOCKS)
    rebate: Numbers = number(NON_NEGATIVE)
    monitoring_times: Numbers | None = number(FINITE, axes=1, padding=Padding.ZEROS)
    window: tuple[Numbers, Numbers] | None = number(LIMIT)

    def __init__(
        self,
        strike: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        lower: NumberLike | None = None,
        upper: NumberLike | None = None,
        knock: Words = "out",
        rebate: NumberLike = 0.0,
        monitoring_times: NumberLike | None = None,
        window: Window | None = None,
    ):
        if lower is None and upper is None:
            raise ValueError("Barrier needs lower, upper or both")
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)
        self.lower = as_numbers("lower", 0.0 if lower is None else lower)
        self.upper = as_numbers("upper", np.inf if upper is None else upper)
        self.inward = as_codes("knock", knock, KNOCKS)
        self.rebate = as_numbers("rebate", rebate)
        dated = monitoring_times is not None
        self.monitoring_times = as_events("monitoring_times", monitoring_times) if dated else None
        self.window = as_window(window)

    def __check_init__(self) -> None:
        check_window(self.barriers(), self.expiry)

    def barriers(self) -> Knock:
        terms = {"inward": self.inward, "rebate": self.rebate, "times": self.monitoring_times}
        return Knock(self.lower, self.upper, **terms, window=self.window)

    @property
    def knock(self) -> Words:
        """`"out"` or `"in"`, or an array of them."""
        return as_names(self.inward, KNOCKS)

    @property
    def knocks_in(self) -> Numbers:
        return self.inward == KNOCKS["in"]

    @property
    def is_continuous(self) -> Numbers:
        return self.barriers().is_continuous

    def is_beyond(self, spot: Numbers) -> Numbers:
        """Whether `spot` is on or past a barrier."""
        return self.barriers().is_beyond(spot)

    def is_touched(self, spot: Numbers) -> Numbers:
        """Whether today's `spot` has knocked the option already."""
        return self.barriers().is_touched(spot)
