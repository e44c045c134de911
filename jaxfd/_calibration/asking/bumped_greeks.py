"""Greeks with the smile held, as differences of prices in slightly moved markets."""

from collections.abc import Collection

import numpy as np

from jaxfd._calibration.asking.lots import Lot
from jaxfd._calibration.asking.sticky import MarketMove, moved_prices
from jaxfd._inputs.conversions import DAYS_PER_YEAR
from jaxfd._models.base import Model

# The bumps: of the spot, in deviations over a lot's time scale; of the vol and of time, as shares
# of the vol and of that scale; and of a rate.
_SPOT_BUMP, _VOL_BUMP, _TIME_BUMP, _RATE_BUMP = 0.045, 0.02, 2e-3, 5e-4
# Vega takes this share of its bump on one side, which saves a price.
_VEGA_SHARE = 0.1
# No more time than this passes, so that theta has today's rates and meets no dividend.
_LONGEST_PAUSE = 0.5 / DAYS_PER_YEAR

Stencil = dict[MarketMove, float]
"""The weight of the price after each move."""

# By the number of bumps: the weights of a first and a second derivative. In the spot, gamma takes a
# wide step, which is less sensitive to the grid's error, and the nearer prices raise delta's order
# to four. Next to a barrier both are taken on one side, and are of second order.
_CENTRAL = {-1: -0.5, 1: 0.5}, {-1: 1.0, 0: -2.0, 1: 1.0}
_WIDE = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}, {-2: 0.25, 0: -0.5, 2: 0.25}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}


def stencils(lot: Lot, side: int) -> dict[str, Stencil]:
    """`side` is the direction in which the spot may move, or zero for both."""
    step, spot = (side or 1) * _spot_bump(lot), float(lot.table.market.spot)
    slope, bend = _ONE_SIDED if side else _WIDE
    lift, years = _VOL_BUMP * _vol(lot), _pause(lot)
    delta = {MarketMove(spot=k * step): x / (step * spot) for k, x in slope.items()}
    vega = {MarketMove(vol=k * lift): x / lift for k, x in _CENTRAL[0].items()}
    nudge = _VEGA_SHARE * lift
    return {
        "delta": delta,
        "gamma": {MarketMove(spot=k * step): x / (step * spot) ** 2 for k, x in bend.items()},
        "theta": {MarketMove(): -1 / years, MarketMove(years=years): 1 / years},
        "vega": {MarketMove(): -1 / nudge, MarketMove(vol=nudge): 1 / nudge},
        "rho": {MarketMove(rate=k * _RATE_BUMP): x / _RATE_BUMP for k, x in _CENTRAL[0].items()},
        "dividend_rho": {
            MarketMove(dividend_yield=k * _RATE_BUMP): x / _RATE_BUMP
            for k, x in _CENTRAL[0].items()
        },
        "vanna": {
            MarketMove(a.spot, b.vol): x * y for a, x in delta.items() for b, y in vega.items()
        },
        "volga": {MarketMove(vol=k * lift): x / lift**2 for k, x in _CENTRAL[1].items()},
    }


def _vol(lot: Lot) -> float:
    return float(lot.table.at_the_money(np.asarray(lot.scale / 2)))


def _pause(lot: Lot) -> float:
    return min(_TIME_BUMP * lot.scale, _LONGEST_PAUSE)


def _spot_bump(lot: Lot) -> float:
    return _SPOT_BUMP * min(_vol(lot) * lot.scale**0.5, 1.0)


def _sides(lot: Lot) -> np.ndarray:
    """For each contract, the direction away from a barrier that a bump would cross, or zero."""
    if (knock := lot.contract.barriers()) is None:
        return np.zeros(len(lot.rows), int)
    spots = lot.table.market.spot * (1 + _spot_bump(lot) * np.array([[-2.0], [0.0], [2.0]]))
    below, here, above = np.broadcast_to(knock.is_touched(spots), (3, len(lot.rows)))
    return 1 * (below != here) - 1 * (above != here)


def bumped_greeks(
    lot: Lot, model: Model, by_strike: bool, names: Collection[str]
) -> dict[str, np.ndarray]:
    found, sides = {name: np.zeros(len(lot.rows)) for name in names}, _sides(lot)
    for side in np.unique(sides) if names else ():
        own = np.flatnonzero(sides == side)
        part, weights = lot._replace(rows=own, contract=lot.contract[own]), stencils(lot, side)
        moves = list(dict.fromkeys(move for name in names for move in weights[name]))
        prices = moved_prices(part, model, by_strike, moves, _pause(lot), pays=False)
        for name in names:
            found[name][own] = np.array([weights[name].get(x, 0.0) for x in moves]) @ prices
    return found
