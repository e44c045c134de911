"""Dividends that go ex on known dates."""

import equinox as eqx
import numpy as np

from jaxfd._inputs.conversions import NumberLike, Numbers, as_events
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, Input, Padding, Rule, number
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.safe import is_differentiated

_FRACTION = Rule("from 0 to under 1", lambda x: (x >= 0) & (x < 1), 0.0, (0.0, 1.0))


class Dividends(Input):
    """Drops of the spot on ex-dates: by a fraction of itself, and then by cash, to zero at most.

    The last axis is the schedule, in any order; leading axes give options their own schedules,
    padded with zero amounts. An ex-date of today or earlier is already in the spot. One at
    expiry drops the spot before the payoff, and an American holder may exercise just before.

    Args:
        times: Ex-dates in years from today.
        amounts: Cash paid on each.
        fractions: The share of the spot paid on each (0.02 is 2%).
        escrowed: Whether the cash due by an option's expiry is set aside today. The model then
            drives only the rest of the spot, and a European is one on that rest.
    """

    times: Numbers = number(FINITE, axes=1, padding=Padding.ZEROS)
    amounts: Numbers = number(NON_NEGATIVE, axes=1, padding=Padding.ZEROS)
    fractions: Numbers | None = number(_FRACTION, axes=1, padding=Padding.ZEROS)
    escrowed: bool = eqx.field(static=True, default=False)

    def __init__(
        self,
        times: NumberLike,
        amounts: NumberLike,
        fractions: NumberLike | None = None,
        escrowed: bool = False,
    ):
        if not isinstance(escrowed, bool | np.bool_):
            raise ValueError(f"escrowed must be True or False for all, got {escrowed!r:.80}")
        self.times = as_events("dividends.times", times)
        self.amounts = as_events("dividends.amounts", amounts)
        self.fractions = None if fractions is None else as_events("dividends.fractions", fractions)
        self.escrowed = bool(escrowed)
        count = self.times.shape[-1]
        for name, sizes in (("amount", self.amounts), ("fraction", self.fractions)):
            if sizes is not None and count != sizes.shape[-1]:
                raise ValueError(
                    f"dividends need one {name} for each time, "
                    f"got {count} times and {sizes.shape[-1]} {name}s"
                )

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | {"escrowed": self.escrowed or None}

    def due(self, sizes: Numbers, expiry: Numbers) -> Numbers:
        """Which of the amounts, or of the fractions, move the spot between today and `expiry`."""
        counts = sizes > 0
        if is_traced(sizes):
            # A zero is padding, unless the price's slope in it is wanted.
            counts |= is_differentiated(sizes) > 0
        return counts & (self.times > 0) & (self.times <= expiry[..., None])

    def paid_by(self, expiry: Numbers) -> Numbers:
        """Which entries move the spot between today and `expiry`."""
        cash = self.due(self.amounts, expiry)
        return cash if self.fractions is None else cash | self.due(self.fractions, expiry)
