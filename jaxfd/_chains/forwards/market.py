"""The forwards of a chain as one `Market`."""

import numpy as np

from jaxfd._chains.forwards.carry import Carry
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market

_BISECTIONS = 100


def _curve(times: np.ndarray, rates: np.ndarray) -> ZeroCurve | float:
    flat = np.ptp(rates) < 1e-12
    return round(float(rates[0]), 12) if flat else ZeroCurve(times, rates)


def market_of(carry: Carry) -> Market:
    """One market whose curves give every expiry its forward and discount factor."""
    growth = np.log(carry.forward / carry.spot) / carry.time
    if carry.dividends is not None:
        for node in range(len(growth)):
            growth[node] = _growth_to(node, growth, carry, carry.dividends)
    yields = _curve(carry.time, carry.rate - growth)
    return Market(carry.spot, _curve(carry.time, carry.rate), yields, carry.dividends)


def _growth_to(node: int, growth: np.ndarray, carry: Carry, dividends: Dividends) -> float:
    """The zero rate of growth that, after the earlier ones and the dividends, gives the forward."""
    time, low, high = carry.time[node], -5 / carry.time[node], 5 / carry.time[node]
    paid = (dividends.times > 0) & (dividends.times <= time)
    dates, amounts = dividends.times[paid], dividends.amounts[paid]
    for _ in range(_BISECTIONS):
        trial = (low + high) / 2
        until = np.interp(dates, carry.time[: node + 1], [*growth[:node], trial])
        forward = (carry.spot - amounts @ np.exp(-until * dates)) * np.exp(trial * time)
        low, high = (trial, high) if forward < carry.forward[node] else (low, trial)
    return low
