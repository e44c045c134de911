"""European two-asset prices by one integral, independent of the library.

Given the second asset, the first is lognormal and every named payoff is a few Black formulas.
"""

import numpy as np
from scipy.special import ndtr


def _call(forward, strike, deviation):
    safe = np.maximum(strike, 1e-300)
    d = (np.log(forward) - np.log(safe)) / max(deviation, 1e-100) + deviation / 2
    return forward * ndtr(d) - strike * ndtr(d - deviation)


def european(payoff, kind, spot, strike, expiry, rate, yields, vol, correlation, second_strike=0.0):
    a, b = np.asarray(vol, float) * np.sqrt(expiry)
    forwards = np.asarray(spot) * np.exp((rate - np.asarray(yields)) * expiry)
    edge = 9 + max(a, b)
    z, dz = np.linspace(-edge, edge, 200_001, retstep=True)
    other = forwards[1] * np.exp(b * z - b**2 / 2)
    forward = forwards[0] * np.exp(correlation * a * z - (correlation * a) ** 2 / 2)

    def call(level):
        return _call(forward, level + 0 * z, a * np.sqrt(1 - correlation**2))

    def put(level):
        return call(level) - forward + level

    own = second_strike if payoff == "dual" else strike
    above, below = np.maximum(other - own, 0), np.maximum(own - other, 0)
    value = {
        ("max", "call"): lambda: above + call(strike + above),
        ("dual", "call"): lambda: above + call(strike + above),
        ("min", "put"): lambda: below + put(strike - below),
        ("dual", "put"): lambda: below + put(strike - below),
        ("min", "call"): lambda: call(strike) - call(strike + above),
        ("max", "put"): lambda: put(strike) - put(strike - below),
        ("spread", "call"): lambda: call(strike + other),
        ("spread", "put"): lambda: put(strike + other),
        ("basket", "call"): lambda: call(strike - other),
        ("basket", "put"): lambda: put(strike - other),
    }[payoff, kind]()
    return np.exp(-rate * expiry) * np.sum(value * np.exp(-(z**2) / 2)) * dz / np.sqrt(2 * np.pi)
