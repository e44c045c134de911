"""Cash dividends."""

from jaxfd._inputs.conversions import NumberLike, Numbers, as_events
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, Input, number
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.safe import is_differentiated


class Dividends(Input):
    """Cash amounts by which the spot drops, to no lower than zero, on their ex-dates.

    The last axis is the schedule, in any order; leading axes give options their own schedules,
    padded with zero amounts. An ex-date of today or earlier is already in the spot. One at
    expiry drops the spot before the payoff, and an American holder may exercise just before.

    Args:
        times: Ex-dates in years from today.
        amounts: Cash paid on each.
    """

    times: Numbers = number(FINITE, axes=1, events=True)
    amounts: Numbers = number(NON_NEGATIVE, axes=1, events=True)

    def __init__(self, times: NumberLike, amounts: NumberLike):
        self.times = as_events("dividends.times", times)
        self.amounts = as_events("dividends.amounts", amounts)
        count = self.times.shape[-1]
        if count != self.amounts.shape[-1]:
            raise ValueError(
                "dividends need one amount for each time, "
                f"got {count} times and {self.amounts.shape[-1]} amounts"
            )

    def paid_by(self, expiry: Numbers) -> Numbers:
        """Which entries move the spot between today and `expiry`."""
        counts = self.amounts > 0
        if is_traced(self.amounts):
            # A zero amount is padding, unless the price's slope in it is wanted.
            counts |= is_differentiated(self.amounts) > 0
        return counts & (self.times > 0) & (self.times <= expiry[..., None])
