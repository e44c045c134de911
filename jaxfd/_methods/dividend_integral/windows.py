"""The range of spots that matters on each ex-date, on a strike of one."""

from typing import NamedTuple

import numpy as np
from jax import lax

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market, carry, income, interest
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.loops import if_any

MOST_DATES = 15
"""With more ex-dates, a bend is nearly always too wide for its quadrature. They get no rows."""

# In deviations of the log spot:
_REACH = 4.6  # nothing matters further than this from the spot, or bends further from the strike,
_FLOOR_REACH = 2.0  # and the floor is felt this far above the dividends left.
_YIELD_REACH = 3.2  # What a yield does to exercise matters only this far from the spot.
# In deviations over the shorter interval beside it, a bend is made this wide to take in a corner.
_WIDE_BEND = 20.0
_TINY = 1e-9
# On a strike of one, this covers what adding up interest and dividends undiscounted leaves out.
_MARGIN = 0.15


def _in_order(events: Numbers, dates: Numbers) -> Numbers:
    """Dividends mostly come in order, and sorting a padded list costs a tenth of a price."""
    xp = namespace(events, dates)

    def sort(events: Numbers) -> Numbers:
        return xp.take_along_axis(events, xp.argsort(dates, axis=0)[None], 1)

    return sort(events) if xp is np else if_any(dates[1:] < dates[:-1], sort, events)


def _farthest_spot(
    contract: Vanilla, market: Market, model: BlackScholes, spots: Numbers
) -> Numbers:
    """How far into the money the spot may get, as far as a yield's effect on exercise goes."""
    xp, side = namespace(contract, market, model), contract.sign
    drift = xp.maximum(side * carry(market, contract.expiry), 0.0)
    start = xp.where(side > 0, spots.max(0), spots.min(0)) / contract.strike
    return start * xp.exp(side * (drift + _YIELD_REACH * model.vol * xp.sqrt(contract.expiry)))


def _has_deep_corner(
    contract: Vanilla, market: Market, times: Numbers, amounts: Numbers, farthest: Numbers
) -> Numbers:
    """Whether the best date on which to exercise changes with the spot, well in the money.

    It can only with a yield, if what that pays tips the balance of interest and dividends.
    """
    xp, side = namespace(contract, market, times), contract.sign
    if not may_be(income(market, times) != 0):
        return contract.is_american & False
    times, amounts = (xp.concatenate([0 * x[:1], x]) for x in (times, amounts))
    # A call is exercised just before an ex-date, and a put just after.
    missed = xp.cumsum(amounts, axis=0) - amounts * (side > 0)
    ends = xp.stack([1 - _MARGIN * side, farthest + _MARGIN * side])[:, None]
    worth = side * (interest(market, times) - income(market, times) * ends - missed)
    best = (
        np.maximum.accumulate(worth[:, ::-1], 1)[:, ::-1]
        if xp is np
        else lax.cummax(worth, 1, True)
    )
    # Compiled code may work `worth` out twice, with different rounding.
    near, far = worth >= best - 1e-12
    return contract.is_american & (near != far).any(0)


class Windows(NamedTuple):
    """A column for each option, and a row for each of its ex-dates in order and then its expiry.

    Attributes:
        times, amounts: The dividends. The expiry pays nothing, and repeats to fill the rows.
        gaps: The time since the row before, or since today.
        bottom, top: The log spots, before the drop, beyond which the spot cannot get.
        low, high: Those, within these, between which the value bends.
        floor_top: That under which the floor is felt.
        cornered: Whether the option `_has_deep_corner`, so that its bend goes as far as the spot.
    """

    times: Numbers
    amounts: Numbers
    gaps: Numbers
    bottom: Numbers
    top: Numbers
    low: Numbers
    high: Numbers
    floor_top: Numbers
    cornered: Numbers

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
        times, amounts = _in_order(events, xp.where(due, dates, np.inf))[:, : MOST_DATES + 1]
        drift, left = carry(market, times) - vol**2 / 2 * times, expiry - times
        later = xp.cumsum(amounts[::-1], axis=0)[::-1] - amounts
        ways = np.array([-1, 1], times.dtype)[:, None, None]

        growth = xp.exp(drift + ways * _REACH * vol * xp.sqrt(times + _TINY**2))
        spent = amounts / growth
        starts = xp.stack([spots.min(0), spots.max(0)])[:, None] / contract.strike
        reached = growth * (starts - xp.cumsum(spent, axis=1) + spent)
        lowest, highest = xp.log(xp.maximum(reached, amounts + _TINY))

        # It may be exercised at any time, so the drift only ever widens the bend.
        spread = _REACH * vol * xp.sqrt(left + _TINY**2) + xp.maximum(ways * (drift - drift[-1]), 0)
        bends = xp.where(ways > 0, 1 + later, 1) * xp.exp(ways * spread)
        bends += xp.where((ways < 0) & (contract.sign > 0), 0, amounts)
        low, high = xp.clip(xp.log(bends), lowest, highest)
        farthest = _farthest_spot(contract, market, model, spots)
        cornered = _has_deep_corner(contract, market, times, amounts, farthest) & (times >= 0)
        gaps = xp.diff(times, axis=0, prepend=xp.zeros_like(times[:1]))
        shorter = xp.minimum(gaps, xp.concatenate([gaps[1:], gaps[-1:]]))
        room = _WIDE_BEND * vol * xp.sqrt(shorter + _TINY**2) - (high - low)
        room = xp.where(cornered, xp.maximum(room, 0.0), 0.0)
        low = xp.maximum(low - room * (contract.sign < 0), lowest)
        high = xp.minimum(high + room * (contract.sign > 0), highest)

        paying = xp.maximum(xp.max(xp.where(amounts > 0, times, 0), axis=0) - times, 0)
        felt = amounts + later * xp.exp(_FLOOR_REACH * vol * xp.sqrt(paying + _TINY**2))
        floor_top = xp.maximum(xp.log(felt + _TINY), lowest)
        return Windows(times, amounts, gaps, lowest, highest, low, high, floor_top, cornered)
