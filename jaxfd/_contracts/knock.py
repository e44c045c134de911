"""Barriers, as a condition that any contract may have."""

import numpy as np

from jaxfd._inputs.conversions import NumberLike, Numbers, as_events, as_numbers, first_failure
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._numerics.arrays import is_traced


class Knock(Input):
    """What `Contract.barriers` returns: levels whose touch ends the contract, or brings it in.

    Args:
        lower, upper: The barriers. Zero and infinity stand for none.
        inward: Whether a touch brings the payoff and exercise in, or else ends everything.
        rebate: Cash paid at the touch by a knock-out, and at expiry by a knock-in never touched.
        times: The only times at which a touch counts, along the last axis and padded with zeros.
            Without any, the barriers are watched continuously.
    """

    lower: Numbers = number(ANYTHING)
    upper: Numbers = number(ANYTHING)
    inward: Numbers = number(ANYTHING)
    rebate: Numbers = number(ANYTHING)
    times: Numbers | None = number(ANYTHING, axes=1)

    def __init__(
        self,
        lower: NumberLike = 0.0,
        upper: NumberLike = np.inf,
        *,
        inward: NumberLike = False,
        rebate: NumberLike = 0.0,
        times: NumberLike | None = None,
    ):
        terms = {"lower": lower, "upper": upper, "inward": inward, "rebate": rebate}
        self.lower, self.upper, inward, self.rebate = map(as_numbers, terms, terms.values())
        self.inward = inward != 0
        self.times = None if times is None else as_events("times", times)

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
    def is_continuous(self) -> Numbers:
        return np.True_ if self.times is None else (self.times == 0).all(-1)

    def is_beyond(self, spot: Numbers) -> Numbers:
        """Whether `spot` is on or past a barrier."""
        return ((spot <= self.lower) & (self.lower > 0)) | (spot >= self.upper)

    def is_touched(self, spot: Numbers) -> Numbers:
        """Whether today's `spot` has knocked the contract already."""
        return self.is_continuous & self.is_beyond(spot)
