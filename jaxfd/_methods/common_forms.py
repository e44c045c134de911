"""Flat rates and curves put in one form, so that one compiled program serves for both."""

from typing import Any

import numpy as np

from jaxfd._contracts.digital import Digital
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, NEVER, number, unchecked
from jaxfd._markets.curves import ZeroCurve, zero_rate
from jaxfd._markets.market import Market


class _ToExpiry(Market):
    """Each option's zero rates to its expiry as flat rates, and today's, which theta needs."""

    short_rate: Numbers = number(FINITE)
    short_yield: Numbers = number(FINITE)

    def _short_rates(self) -> tuple[Numbers, Numbers]:
        return self.short_rate, self.short_yield


def with_rates_to_expiry(contract: Any, market: Any, *rest: Any) -> tuple | None:
    """For a method that prices only Europeans, which feel no more of a curve than that."""
    if type(contract) not in (Vanilla, Digital) or market.dividends is not None:
        return None
    # Another kind of market, such as a quanto's, may move in its own way when Greeks are taken.
    if type(market) is not Market:
        return None
    rates = (zero_rate(x, contract.expiry) for x in (market.rate, market.dividend_yield))
    return contract, unchecked(_ToExpiry, market.spot, *rates, None, *market._short_rates()), *rest


def as_curves(market: Market) -> Market:
    """The same market, in which a flat rate is a curve of one node."""

    def curve(rate: Numbers | ZeroCurve) -> ZeroCurve:
        if isinstance(rate, ZeroCurve):
            return rate
        return unchecked(ZeroCurve, np.full((*rate.shape, 1), NEVER), rate[..., None])

    rates = map(curve, (market.rate, market.dividend_yield))
    return unchecked(Market, market.spot, *rates, market.dividends)
