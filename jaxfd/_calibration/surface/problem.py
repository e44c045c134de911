"""A surface's quotes in one market, as Black vols in order of expiry."""

from typing import NamedTuple

import numpy as np

from jaxfd._calibration.black import Black
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.surface.bands import Bands
from jaxfd._calibration.surface.intervals import Intervals
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market, dividend_count
from jaxfd._methods.common_forms import as_curves
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import unrefined_price


def _has_other_vols(quotes: Quotes, market: Market) -> bool:
    """With early exercise or cash dividends, a quoted vol is no longer Black's."""
    contract = quotes.contract
    plain = contract.is_european.all() and not np.any(dividend_count(market, contract.expiry))
    return quotes.vol is not None and not plain


def _general(market: Market) -> Market:
    """With curves and a schedule of dividends, so that every chain takes the same compiled code."""
    dividends = market.dividends or Dividends(0.0, 0.0)
    return as_curves(Market(market.spot, market.rate, market.dividend_yield, dividends))


class SurfaceProblem(NamedTuple):
    contract: Vanilla
    quotes: Quotes
    market: Market
    black: Black
    bands: Bands
    intervals: Intervals

    @staticmethod
    def of(
        quotes: Quotes, market: Market, surface: SplineLocalVol, robust: np.ndarray
    ) -> "SurfaceProblem":
        contract, prices = quotes.contract, quotes.target
        assert isinstance(contract, Vanilla)
        black = Black.of(contract, market)
        if other := _has_other_vols(quotes, market):
            flat = BlackScholes(quotes.target)
            prices = np.asarray(unrefined_price(contract, _general(market), flat))
        mid = black.vols(prices) if other or quotes.vol is None else quotes.vol
        bands = Bands.of(quotes, mid, black, robust)
        return SurfaceProblem(
            contract, quotes, market, black, bands, Intervals(contract, market, surface)
        )

    def values(self, vols: np.ndarray) -> np.ndarray:
        """Black vols in the quotes' own units."""
        if not _has_other_vols(self.quotes, self.market):
            return self.black.prices(vols) if self.quotes.vol is None else vols
        market = _general(self.market)
        return np.asarray(implied_vol(self.black.prices(vols), self.contract, market).vol)
