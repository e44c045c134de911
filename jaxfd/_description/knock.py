"""Barriers, as a condition that any contract may have."""

from collections.abc import Sequence

import numpy as np

from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    as_events,
    as_numbers,
    first_failure,
    require,
)
from jaxfd._inputs.fields import ANYTHING, NON_NEGATIVE, Input, Rule, number
from jaxfd._numerics.arrays import is_traced

Window = Sequence[NumberLike]

KNOCKS = {"out": 0.0, "in": 1.0}
LOWER = Rule(NON_NEGATIVE.requirement, NON_NEGATIVE.holds, 0.0, None)
UPPER = Rule("positive", lambda x: x > 0, np.inf, None)


def as_window(window: Window | None) -> tuple[Numbers, Numbers] | None:
    if window is None:
        return None
    try:
        start, end = window
    except (TypeError, ValueError):
        raise ValueError(f"window must be (start, end) in years, got {window!r:.80}") from None
    return as_numbers("the window's start time", start), as_numbers("the window's end time", end)


class Knock(Input):
    """What `Contract.barriers` returns: levels whose touch ends the contract, or brings it in.

    Args:
        lower, upper: The barriers. Zero and infinity stand for none.
        inward: Whether a touch brings the payoff and exercise in, or else ends everything.
        rebate: Cash paid at the touch by a knock-out, and at expiry by a knock-in never touched.
        times: The only times at which a touch counts, along the last axis and padded with zeros.
            Without any, the barriers are watched continuously.
        window: `(start, end)`: the times outside which no touch counts. A spot that is beyond a
            barrier when the window opens has touched it.
    """

    lower: Numbers = number(ANYTHING)
    upper: Numbers = number(ANYTHING)
    inward: Numbers = number(ANYTHING)
    rebate: Numbers = number(ANYTHING)
    times: Numbers | None = number(ANYTHING, axes=1)
    window: tuple[Numbers, Numbers] | None = number(ANYTHING)

    def __init__(
        self,
        lower: NumberLike = 0.0,
        upper: NumberLike = np.inf,
        *,
        inward: NumberLike = False,
        rebate: NumberLike = 0.0,
        times: NumberLike | None = None,
        window: Window | None = None,
    ):
        terms = {"lower": lower, "upper": upper, "inward": inward, "rebate": rebate}
        self.lower, self.upper, inward, self.rebate = map(as_numbers, terms, terms.values())
        self.inward = inward != 0
        self.times = None if times is None else as_events("times", times)
        self.window = as_window(window)

    def __check_init__(self) -> None:
        if self.window is not None:
            start, end = self.window
            require("the window's start", start, start < end, "before its end")
        if is_traced((self.lower, self.upper)):
            return
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        if (lower >= upper).any():
            index, where = first_failure(~(lower >= upper))
            raise ValueError(
                f"lower must be below upper, got {lower[index]} and {upper[index]}{where}"
            )

    @property
    def is_continuous(self) -> Numbers:
        return np.True_ if self.times is None else (self.times == 0).all(-1)

    @property
    def is_ordered(self) -> Numbers:
        """What was checked when it was made, unless it was traced."""
        return (self.lower < self.upper) & (self.window is None or self.window[0] < self.window[1])

    def is_open(self, time: Numbers) -> Numbers:
        """Whether `time` is in the window, its ends included."""
        if self.window is None:
            return np.True_
        start, end = self.window
        return (start <= time + SAME_DATE) & (time <= end + SAME_DATE)

    def is_watched(self, time: Numbers) -> Numbers:
        """Whether the barriers are being watched continuously at `time`."""
        return self.is_continuous & self.is_open(time)

    def is_watched_until(self, expiry: Numbers) -> Numbers:
        return self.is_watched(0.0) & self.is_open(expiry)

    def is_beyond(self, spot: Numbers) -> Numbers:
        """Whether `spot` is on or past a barrier."""
        return ((spot <= self.lower) & (self.lower > 0)) | (spot >= self.upper)

    def is_touched(self, spot: Numbers) -> Numbers:
        """Whether today's `spot` has knocked the contract already."""
        return self.is_watched(0.0) & self.is_beyond(spot)


def check_window(knock: Knock, expiry: Numbers) -> None:
    if knock.window is not None:
        start = knock.window[0]
        require("the window's start", start, (start < expiry) | (start <= 0), "before expiry")
