"""Whether a local vol can hold a smile, as Europeans show.

Jumps, or a day with wild vols, give an early smile a second hump of density. Held as the spot
moves, such a smile has an arbitrage, and Dupire's formula has no local vol for it.
"""

import numpy as np

from jaxfd._calibration.asking.bumped_greeks import stencils
from jaxfd._calibration.asking.europeans import black_vols, european_prices, out_of_the_money
from jaxfd._calibration.asking.lots import Lot
from jaxfd._calibration.asking.smile_table import SmileTable, Span
from jaxfd._calibration.asking.sticky import moved_prices
from jaxfd._calibration.black import Black
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import first_failure
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._verbs.doubts import warn_of_doubt

# A gamma is doubtful if it is off by this share of itself. One that is under the second share of
# the gamma at the money counts as that large.
_MOST_MISS, _LEAST_GAMMA = 0.05, 0.01
# A table is tried on Europeans at this share of its time scale and at these deviations from the
# forward. It passes if none misses by more than this.
_TRIAL_SHARE, _TRIAL_STRIKES, _TRIAL_MISS = 0.55, np.array([-2.0, -1.0, 0.0, 1.0]), 0.03


def tried_table(market: Market, model: Model, span: Span, scale: float) -> SmileTable:
    """If the table for `span` fails its trial, one whose first smile is as late as can be."""
    expiry = np.asarray(_TRIAL_SHARE * scale)
    for first in dict.fromkeys([span.first, max(span.first, scale / 2)]):
        table = SmileTable.of(market, model, span._replace(first=first))
        deviation = table.at_the_money(expiry) * np.sqrt(expiry)
        strikes = market.forward(expiry) * np.exp(_TRIAL_STRIKES * deviation)
        trial = Lot(np.arange(len(strikes)), Vanilla(strikes, expiry + 0 * strikes), scale, table)
        if _gamma_misses(trial, model).max() <= _TRIAL_MISS:
            return table
    return table._replace(is_doubtful=True)


def _gamma_misses(lot: Lot, model: Model) -> np.ndarray:
    """Against Black's, for a European with each contract's expiry and strike, or at the money."""
    market, level = lot.table.market, lot.contract.level()
    expiry = np.minimum(lot.contract.expiry, lot.scale)
    forward = market.forward(expiry)
    strike = forward if level is None else np.where(level > 0, level, forward)
    european = out_of_the_money(strike, expiry, market)
    values = european_prices(european, market, model) / market.discount(expiry)
    vols = np.nan_to_num(black_vols(values, strike, forward, expiry), nan=1e-4)
    moves, weights = zip(*stencils(lot, 0)["gamma"].items(), strict=True)
    local_vol = lot.table.surface(market, True, 0.0, 0.0)
    found = moved_prices(lot._replace(contract=european), local_vol, True, moves, 0.0, pays=False)
    exact = [Black.of(european, move.applied_to(market)).prices(vols) for move in moves]
    gamma, black = np.dot(weights, found), np.dot(weights, exact)
    at_the_money = 0.4 / (market.spot * lot.table.at_the_money(expiry) * np.sqrt(expiry))
    return np.abs(gamma - black) / np.maximum(black, _LEAST_GAMMA * at_the_money)


def warn_of_misses(lots: list[Lot], model: Model, shape: tuple[int, ...]) -> None:
    """`shape` is that of the whole batch."""
    misses = np.zeros(shape)
    for lot in lots:
        if lot.table.is_doubtful:
            misses.flat[lot.rows] = _gamma_misses(lot, model)
    if (doubtful := np.asarray(misses > _MOST_MISS)).any():
        index, where = first_failure(~doubtful)
        message = (
            f"the smile of this {type(model).__name__} cannot be held accurately for the "
            f"contract{where}: a European like it has a gamma that is {misses[index]:.0%} off. "
            "Fit a smoother model, or give sticky='model'"
        )
        warn_of_doubt(message, doubtful, np.nan)
