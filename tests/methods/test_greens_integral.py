import jax
import jax.numpy as jnp
import numpy as np
import pytest
from figures import bumped, digital_call, stacked
from scipy.stats import lognorm

import jaxfd as fd
from references import black_scholes

MARKET, MODEL, METHOD = fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(0.3), fd.GreensIntegral()
STRIKES = np.array([80.0, 100.0, 123.4])


def kink_and_jump(spot, strike):
    return jnp.maximum(spot - strike, 0) + 7.0 * (spot > 1.1 * strike)


def exact(spot, *terms, strike=STRIKES):
    jump = digital_call(spot, 1.1 * strike, *terms)
    return black_scholes("call", spot, strike, *terms) + 7 * jump


def test_every_greek_of_a_payoff_with_a_kink_and_a_jump():
    contract = fd.Payoff(kink_and_jump, 0.7, parameters=[STRIKES])
    found = stacked(fd.greeks(contract, MARKET, MODEL, method=METHOD))
    expected = bumped(exact, 100.0, 0.7, 0.3, 0.05, 0.02)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-10)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_vanillas_from_no_vol_to_a_wild_one():
    vols, expiries = np.array([1e-12, 1e-5, 0.3, 3.0, 0.3]), np.array([1, 1, 1, 4, 0])
    found = fd.price(fd.Vanilla(95.0, expiries), MARKET, fd.BlackScholes(vols), method=METHOD)
    expected = black_scholes("call", 100.0, 95.0, expiries + 1e-30, vols, 0.05, 0.02)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_a_digitals_slope_in_its_strike_is_the_density():
    @jax.jit
    @jax.grad
    def slopes(strikes):
        return fd.price(fd.Digital(strikes, 0.7), MARKET, MODEL, method=METHOD).sum()

    expected = lognorm(0.3 * 0.7**0.5, scale=100 * np.exp((0.03 - 0.045) * 0.7)).pdf(STRIKES)
    np.testing.assert_allclose(-slopes(STRIKES) * np.exp(0.035), expected, rtol=1e-9)
    np.testing.assert_allclose(fd.lognormal_density(STRIKES, 0.7, MARKET, MODEL), expected)


def test_refusals():
    paying = fd.Market(100.0, dividends=fd.Dividends([0.5], [1.0]))
    with pytest.raises(ValueError, match=r"European.*FiniteDifference"):
        fd.price(fd.Vanilla(100.0, 1.0, exercise="american"), MARKET, MODEL, method=METHOD)
    with pytest.raises(ValueError, match="cash dividends"):
        fd.price(fd.Vanilla(100.0, 1.0), paying, MODEL, method=METHOD)
    with pytest.raises(ValueError, match="not lognormal"):
        fd.lognormal_density(100.0, 1.0, paying, MODEL)
    with pytest.raises(ValueError, match="time must be positive"):
        fd.lognormal_density(100.0, 0.0, MARKET, MODEL)
