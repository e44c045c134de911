"""A user's `Contract`, against formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import own
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxfd as fd
from references import black_scholes

RATE, VOL = 0.05, 0.25
MARKET, MODEL = fd.Market(100.0, RATE), fd.BlackScholes(VOL)


def above(level, time, payoff=lambda spot: 1.0, spot=100.0):
    """Today's value of `payoff(S)` at `time`, if `S` is above `level` then."""
    mean, deviation = np.log(spot) + (RATE - VOL**2 / 2) * time, VOL * np.sqrt(time)

    def integrand(z):
        return norm.pdf(z) * payoff(np.exp(mean + deviation * z))

    return np.exp(-RATE * time) * quad(integrand, (np.log(level) - mean) / deviation, 10)[0]


def call(spot, strike, life):
    return black_scholes("call", spot, strike, life, VOL, RATE)


def fader(trigger, spot=100.0):
    """Each date adds a call that needs the spot above the trigger on that date."""
    early = above(trigger, 0.4, lambda s: call(s, 95.0, 0.6), spot)
    return (early + above(trigger, 1.0, lambda s: max(s - 95.0, 0.0), spot)) / 2


def faders(trigger):
    return own.Fader(expiry=1.0, strike=95.0, trigger=trigger, times=[0.4, 1.0])


def test_a_jump_keeps_second_order_wherever_it_falls():
    triggers = np.array([97.0, 100.0, 100.3, 103.1, 111.0])
    exact = np.array([fader(trigger) for trigger in triggers])
    coarse, fine = (
        fd.price(faders(triggers), MARKET, MODEL, method=method) - exact
        for method in (fd.FiniteDifference(nodes=n, steps=n, extrapolate=False) for n in (96, 192))
    )
    np.testing.assert_allclose(np.log2(coarse / fine), 2.0, atol=0.15)
    assert np.abs(fine + (fine - coarse) / 3).max() < 1e-4


@pytest.mark.thorough
def test_greeks_see_a_jump_move_with_its_own_level():
    def price(x):
        return fd.price(faders(x[0]), fd.Market(x[1], RATE), MODEL)

    expected = [
        (fader(103.11) - fader(103.09)) / 0.02,
        (fader(103.1, 100.01) - fader(103.1, 99.99)) / 0.02,
    ]
    np.testing.assert_allclose(jax.grad(price)(jnp.array([103.1, 100.0])), expected, rtol=2e-4)


@pytest.mark.thorough
def test_a_running_maximum_and_its_delta():
    def exact(spot, strike):
        floor = max(spot, strike)

        def later(s):
            return max(s, floor) * np.exp(-RATE * 0.6) + call(s, max(s, floor), 0.6)

        return above(1e-3, 0.4, later, spot) - strike * np.exp(-RATE)

    strikes = [90.0, 100.0, 107.0]
    contract = own.BestOf(expiry=1.0, strike=strikes, times=[0.4, 1.0])
    found = fd.greeks(contract, MARKET, MODEL, only="delta")
    np.testing.assert_allclose(found.price, [exact(100.0, k) for k in strikes], atol=1e-3)
    deltas = [(exact(100.05, k) - exact(99.95, k)) / 0.1 for k in strikes[::2]]
    np.testing.assert_allclose(found.delta[::2], deltas, atol=1e-3)


class Gap(fd.Contract):
    trigger: float
    strike: float = 100.0
    side: int = 1

    def payoff(self, spot):
        return jnp.where(spot >= self.trigger, self.side * (spot - self.strike), 0.0)


@pytest.mark.parametrize("method", [None, fd.GreensIntegral()])
def test_a_contract_without_a_path_takes_other_methods_too(method):
    prices = fd.price(Gap(expiry=1.0, trigger=[90, 110], side=-1), MARKET, MODEL, method=method)
    np.testing.assert_allclose(
        prices, [above(x, 1.0, lambda s: 100 - s) for x in (90, 110)], atol=1e-4
    )


def test_unclear_terms_are_refused():
    with pytest.raises(TypeError, match="no term 'triger'"):
        Gap(expiry=1.0, triger=90.0)
    with pytest.raises(TypeError, match="'trigger' was not initialized"):
        Gap(expiry=1.0)
    with pytest.raises(ValueError, match="trigger must be finite, got nan at index 1"):
        Gap(expiry=1.0, trigger=[90.0, np.nan])
    with pytest.raises(ValueError, match=r"no dependence on the path.*FiniteDifference"):
        fd.price(faders(100.0), MARKET, MODEL, method=fd.BinomialTree())
