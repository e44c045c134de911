"""Markets and surfaces padded to a few sizes, so that a new one seldom needs compiling."""

import numpy as np

from jaxfd._inputs.conversions import MAX_EVENTS, Numbers
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._models.spline_local_vol import SplineLocalVol

_NODES, _DIVIDENDS = 64, 32
# The added nodes are this many years after the last, where no option reaches.
_NEVER = 1000.0


def _extended(times: np.ndarray, *rows: np.ndarray) -> list[np.ndarray]:
    """`times` with later ones added, and the `rows` with their last repeated."""
    extra = max(min(-len(times) % _NODES, MAX_EVENTS - len(times)), 0)
    later = np.r_[times, times[-1] + _NEVER + np.arange(extra)]
    return [later, *(np.concatenate([x, np.repeat(x[-1:], extra, axis=0)]) for x in rows)]


def _padded_curve(rate: Numbers | ZeroCurve) -> ZeroCurve:
    curve = rate if isinstance(rate, ZeroCurve) else ZeroCurve(_NEVER, rate)
    return ZeroCurve(*_extended(curve.times, curve.rates))


def padded_dividends(dividends: Dividends) -> Dividends:
    extra = max(_DIVIDENDS - len(dividends.times), 0)
    return Dividends(*(np.pad(x, (0, extra)) for x in (dividends.times, dividends.amounts)))


def padded_market(market: Market, with_dividends: bool) -> Market:
    """A single market with the same prices. It has a schedule if it had, or `with_dividends`."""
    dividends = market.dividends or (Dividends([], []) if with_dividends else None)
    dividends = dividends and padded_dividends(dividends)
    return Market(
        market.spot, _padded_curve(market.rate), _padded_curve(market.dividend_yield), dividends
    )


def padded_surface(surface: SplineLocalVol) -> SplineLocalVol:
    """A surface with the same vols."""
    return SplineLocalVol(*_extended(surface.times, surface.spots, surface.widths, surface.vols))
