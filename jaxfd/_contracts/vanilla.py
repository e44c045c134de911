"""Calls and puts."""

import numpy as np

from jaxfd._contracts.struck import CallOrPut
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import NumberLike, Numbers, Words, require, unless_zero
from jaxfd._inputs.fields import FINITE, number


class Vanilla(CallOrPut):
    """The right to buy (call) or sell (put) the asset at the strike.

    Args:
        strike: The strike.
        expiry: Years to expiry.
        kind: `"call"` or `"put"`, or an array of them.
        exercise: `"european"`, `"american"` or `"bermudan"`, or an array of them.
        exercise_times: For Bermudans, the times before expiry when exercise is allowed, along
            the last axis and padded with zeros.
        exercise_from: The time before which exercise is not allowed.
    """

    exercise_from: Numbers | None = number(FINITE)

    def __init__(
        self,
        strike: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        exercise_from: NumberLike = 0.0,
    ):
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)
        self.exercise_from = unless_zero("exercise_from", exercise_from)

    def __check_init__(self) -> None:
        if (start := self.exercise_from) is not None:
            super().__check_init__()
            require("exercise_from", start, start <= self.expiry, "no later than expiry")
            if self.style.ndim == 0:
                holds = ~self.is_european | (start <= 0)
                require("exercise_from", start, holds, "left out, unless exercise is early")

    def allows_exercise(self, time: Numbers) -> Numbers:
        return np.True_ if self.exercise_from is None else time >= self.exercise_from - SAME_DATE

    def break_times(self) -> Numbers | None:
        return None if self.exercise_from is None else self.exercise_from[..., None]
