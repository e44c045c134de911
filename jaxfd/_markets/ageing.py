"""A market in which some time has passed.

Times still count from today, so that no contract has to change. Instead nothing happens until the
time that has passed: no interest is earned and no dividend is paid.
"""

import equinox as eqx
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import NON_NEGATIVE, number
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace


class _LateCurve(ZeroCurve):
    """A forward rate of zero until `start`, and that of the curve from then on."""

    start: Numbers = number(NON_NEGATIVE)

    def __init__(self, rate: Numbers | ZeroCurve, start: float):
        curve = rate if isinstance(rate, ZeroCurve) else ZeroCurve([0.0], rate[..., None])
        self.times, self.rates, self.start = curve.times, curve.rates, np.asarray(start, float)

    def _zero_rate(self, time: Numbers) -> Numbers:
        xp = namespace(self, time)
        skipped = super()._zero_rate(self.start) * safe.divide(
            self.start, time + 0 * self.start, xp
        )
        return xp.where(time < self.start, 0.0, super()._zero_rate(time) - skipped)


def with_late_curves(market: Market, years: float) -> Market:
    """Each later date keeps its forward rate and its yield."""
    rate, income = (_LateCurve(x, years) for x in (market.rate, market.dividend_yield))
    return Market(market.spot, rate, income, market.dividends)


def without_dividends_until(market: Market, years: float) -> Market:
    """The spot stays as it is: it is taken to be the one after those dividends."""
    if market.dividends is None:
        return market
    times = market.dividends.times
    return eqx.tree_at(lambda x: x.dividends.times, market, np.where(times > years, times, 0.0))
