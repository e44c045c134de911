"""The range of spots that matters on each ex-date, on a strike of one."""

from typing import NamedTuple

import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, carry
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.loops import if_any

# In deviations of the log spot:
_REACH = 4.6  # nothing matters further than this from the spot, or bends further from the strike,
_FLOOR_REACH = 2.0  # and the floor is felt this far above the dividends left.
_TINY = 1e-9


def _in_order(events: Numbers, dates: Numbers) -> Numbers:
    """Dividends mostly come in order, and sorting a padded list costs a tenth of a price."""
    xp = namespace(events, dates)

    def sort(events: Numbers) -> Numbers:
        return xp.take_along_axis(events, xp.argsort(dates, axis=0)[None], 1)

    return sort(events) if xp is np else if_any(dates[1:] < dates[:-1], sort, events)


class Windows(NamedTuple):
    """A column for each option, and a row for each of its ex-dates in order and then its expiry.

    Attributes:
        times, amounts: The dividends. The expiry pays nothing, and repeats to fill the rows.
        gaps: The time since the row before, or since today.
        bottom, top: The log spots, before the drop, beyond which the spot cannot get.
        low, high: Those, within these, between which the value bends.
        floor_top: That under which the floor is felt.
    """

    times: Numbers
    amounts: Numbers
    gaps: Numbers
    bottom: Numbers
    top: Numbers
    low: Numbers
    high: Numbers
    floor_top: Numbers

    @staticmethod
    def of(contract: Vanilla, market: Market, model: BlackScholes, spots: Numbers) -> "Windows":
        """For all of today's `spots`, which have a column for each option."""
        assert market.dividends is not None
        xp, expiry, vol = namespace(contract, market, model), contract.expiry, model.vol
        due, dates, cash = (
            xp.concatenate([x.T, xp.zeros((1, len(x)), x.dtype)])
            for x in (
                market.dividends.paid_by(expiry),
                market.dividends.times,
                market.dividends.amounts,
            )
        )
        events = xp.stack([xp.where(due, dates, expiry), xp.where(due, cash, 0) / contract.strike])
        times, amounts = _in_order(events, xp.where(due, dates, np.inf))
        drift, left = carry(market, 1.0) - vol**2 / 2, expiry - times
        later = xp.cumsum(amounts[::-1], axis=0)[::-1] - amounts
        ways = np.array([-1, 1], times.dtype)[:, None, None]

        growth = xp.exp(drift * times + ways * _REACH * vol * xp.sqrt(times + _TINY**2))
        spent = amounts / growth
        starts = xp.stack([spots.min(0), spots.max(0)])[:, None] / contract.strike
        reached = growth * (starts - xp.cumsum(spent, axis=1) + spent)
        lowest, highest = xp.log(xp.maximum(reached, amounts + _TINY))

        # It may be exercised at any time, so the drift only ever widens the bend.
        spread = _REACH * vol * xp.sqrt(left + _TINY**2) + xp.maximum(-ways * drift, 0) * left
        bends = xp.where(ways > 0, 1 + later, 1) * xp.exp(ways * spread)
        bends += xp.where((ways < 0) & (contract.sign > 0), 0, amounts)
        low, high = xp.clip(xp.log(bends), lowest, highest)

        paying = xp.maximum(xp.max(xp.where(due, dates, 0), axis=0) - times, 0)
        felt = amounts + later * xp.exp(_FLOOR_REACH * vol * xp.sqrt(paying + _TINY**2))
        floor_top = xp.maximum(xp.log(felt + _TINY), lowest)
        gaps = xp.diff(times, axis=0, prepend=xp.zeros_like(times[:1]))
        return Windows(times, amounts, gaps, lowest, highest, low, high, floor_top)
