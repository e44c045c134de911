"""Greeks as one array, and references for them that owe nothing to jaxfd."""

import numpy as np
import pytest
from scipy.stats import norm

NAMES = ("price", "delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")


def near(expected, **tolerance):
    """`pytest.approx`, for a number that may be in a JAX array."""
    return pytest.approx(float(expected), **tolerance)


def stacked(greeks):
    return np.stack([np.asarray(getattr(greeks, name)) for name in NAMES], axis=-1)


def bumped(price, spot, expiry, vol, rate, dividend_yield, size=1e-4):
    """Central differences of `price`, whose arguments are the five that follow it."""
    centre = np.array([spot, expiry, vol, rate, dividend_yield])
    s, t, v, r, q = np.diag(size * np.array([spot, 1, 1, 1, 1]))

    def slope(f, step):
        return lambda x: (f(x + step) - f(x - step)) / (2 * step.sum())

    def value(x):
        return price(*x)

    delta, vega = slope(value, s), slope(value, v)
    every = [value, delta, slope(delta, s), slope(lambda x: -value(x), t), vega, slope(value, r)]
    every += [slope(value, q), slope(delta, v), slope(vega, v)]
    return np.stack([f(centre) for f in every], axis=-1)


def digital_call(spot, strike, expiry, vol, rate, dividend_yield):
    deviation = vol * np.sqrt(expiry)
    d2 = (np.log(spot / strike) + (rate - dividend_yield) * expiry) / deviation - deviation / 2
    return np.exp(-rate * expiry) * norm.cdf(d2)
