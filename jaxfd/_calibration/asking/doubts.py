"""Whether a local vol can hold the smile of a model with jumps, as a European shows."""

import warnings

import numpy as np

from jaxfd._calibration.asking.bumped_greeks import stencils
from jaxfd._calibration.asking.europeans import black_vols, european_prices, out_of_the_money
from jaxfd._calibration.asking.lots import Lot
from jaxfd._calibration.asking.sticky import moved_prices
from jaxfd._calibration.black import Black
from jaxfd._inputs.conversions import first_failure
from jaxfd._models.base import Model
from jaxfd._verbs.doubts import AccuracyWarning, callers_level

# A gamma is doubtful if it is off by this share of itself. One that is under the second share of
# the gamma at the money counts as that large.
_MOST_MISS, _LEAST_GAMMA = 0.05, 0.01


def _gamma_misses(lot: Lot, model: Model) -> np.ndarray:
    """Against Black's, for a European with each contract's expiry and strike, or at the money."""
    market, expiry, level = lot.table.market, lot.contract.expiry, lot.contract.level()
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


def warn_of_jumps(lots: list[Lot], model: Model, shape: tuple[int, ...]) -> None:
    """`shape` is that of the whole batch."""
    if model.jump_process() is None:
        return
    misses = np.zeros(shape)
    for lot in lots:
        misses.flat[lot.rows] = _gamma_misses(lot, model)
    if (doubtful := np.asarray(misses > _MOST_MISS)).any():
        index, where = first_failure(~doubtful)
        warning = AccuracyWarning(
            f"the jumps of this {type(model).__name__} make a smile that cannot be held accurately "
            f"for the contract{where}: a European like it has a gamma that is {misses[index]:.0%} "
            "off. Give sticky='model', or fit a local vol"
        )
        warning.doubtful, warning.error = doubtful, np.where(doubtful, np.nan, 0.0)
        warnings.warn(warning, stacklevel=callers_level())
