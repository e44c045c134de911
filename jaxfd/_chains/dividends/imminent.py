"""American calls on the eve of an ex-date.

After the last close before the ex-date, a call is worth the greater of exercising at once and a
call on the spot without its dividend. So the chain is solved at the lower spot, and the calls
that are worth exercising have no vol.
"""

import numpy as np

from jaxfd._chains.forwards.carry import Carry
from jaxfd._chains.forwards.gaps import european_gaps
from jaxfd._chains.quotes import LiveQuotes, find_pairs

_LEAST_WITNESSES = 3


def unannounced_dividend(quotes: LiveQuotes, carry: Carry, quoted_spot: float | None) -> float:
    """The dividend that separates the quoted spot from the forwards' spot, or 0 if none does.

    A stale spot looks the same in the forwards, but does not hold calls up at its exercise value.
    """
    if quoted_spot is None or quoted_spot <= carry.spot:
        return 0.0
    pairs = find_pairs(quotes)
    exercised = quoted_spot - pairs.strike
    held = pairs.put + european_gaps(pairs, carry).value
    witnesses = (held + 2 * pairs.width < exercised) & (pairs.expiry == 0)
    if witnesses.sum() < _LEAST_WITNESSES:
        return 0.0
    at_exercise_value = (np.abs(pairs.call - exercised) <= pairs.width)[witnesses]
    return quoted_spot - carry.spot if at_exercise_value.mean() > 0.5 else 0.0


def worth_exercising(quotes: LiveQuotes, price: np.ndarray, spot_before: float) -> np.ndarray:
    """The chain's rows of the calls whose `price` is no more than exercising pays."""
    return quotes.row[quotes.is_call & (price <= spot_before - quotes.strike + quotes.tick)]
