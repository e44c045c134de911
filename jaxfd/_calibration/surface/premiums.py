"""What early exercise adds to each quote's Black vol, measured by the backward equation."""

import numpy as np

from jaxfd._calibration.padding import padded_market, padded_surface
from jaxfd._calibration.surface.black import Black
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._verbs.price import price

_GRID = FiniteDifference(nodes=192, steps=24)
# Out of the money it is smooth in the strike, so this many of each expiry and kind are measured.
_ANCHORS = 8
# Fewer would be priced one by one, by other compiled code.
_FEWEST = 32


def premiums(
    contract: Vanilla, market: Market, surface: SplineLocalVol, european: np.ndarray
) -> np.ndarray:
    """For options along one axis, whose Black vols as Europeans are `european`."""
    from scipy.interpolate import PchipInterpolator

    black, measured, strips = Black.of(contract, market), ~contract.is_european, []
    smooth = contract.is_american & (black.intrinsic == 0)
    for key in np.unique((contract.sign * contract.expiry)[smooth]):
        strip = np.flatnonzero(smooth & (contract.sign * contract.expiry == key))
        distinct = strip[np.unique(contract.strike[strip], return_index=True)[1]]
        if len(distinct) > _ANCHORS:
            anchors = distinct[np.linspace(0, len(distinct) - 1, _ANCHORS).round().astype(int)]
            measured[strip], measured[anchors] = False, True
            strips.append((strip, anchors))

    rows = np.flatnonzero(measured)
    rows, prices = np.resize(rows, max(len(rows), _FEWEST)), np.zeros(len(measured))
    setting = padded_market(market, with_dividends=True), padded_surface(surface)
    prices[rows] = price(contract[rows], *setting, method=_GRID)
    found = np.where(measured, black.vols(prices) - european, 0.0)
    for strip, anchors in strips:
        curve = PchipInterpolator(contract.strike[anchors], found[anchors])
        found[strip] = curve(contract.strike[strip])
    return found
