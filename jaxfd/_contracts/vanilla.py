"""Calls and puts."""

from jaxfd._contracts.struck import CallOrPut
from jaxfd._inputs.conversions import NumberLike, Words


class Vanilla(CallOrPut):
    """The right to buy (call) or sell (put) the asset at the strike.

    Args:
        strike: The strike.
        expiry: Years to expiry.
        kind: `"call"` or `"put"`, or an array of them.
        exercise: `"european"`, `"american"` or `"bermudan"`, or an array of them.
        exercise_times: For Bermudans, the times before expiry when exercise is allowed, along
            the last axis and padded with zeros.
    """

    def __init__(
        self,
        strike: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
    ):
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)
