"""Markets padded to a few sizes, so that a new one seldom needs compiling."""

import jax
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market

_NODES, _DIVIDENDS = 64, 32
# The added nodes are this many years after the last, where no option reaches.
_NEVER = 1000.0


def _padded_curve(rate: Numbers | ZeroCurve) -> ZeroCurve:
    curve = rate if isinstance(rate, ZeroCurve) else ZeroCurve(_NEVER, rate)
    extra = -len(curve.times) % _NODES
    times = np.r_[curve.times, curve.times[-1] + _NEVER + np.arange(extra)]
    return ZeroCurve(times, np.pad(curve.rates, (0, extra), "edge"))


def padded_dividends(dividends: Dividends) -> Dividends:
    extra = max(_DIVIDENDS - len(dividends.times), 0)
    return jax.tree.map(lambda schedule: np.pad(schedule, (0, extra)), dividends)


def padded_market(market: Market, with_dividends: bool) -> Market:
    """A single market with the same prices. It has a schedule if it had, or `with_dividends`."""
    dividends = market.dividends or (Dividends([], []) if with_dividends else None)
    dividends = dividends and padded_dividends(dividends)
    return Market(
        market.spot, _padded_curve(market.rate), _padded_curve(market.dividend_yield), dividends
    )
