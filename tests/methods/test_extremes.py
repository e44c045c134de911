"""Inputs at the edges: zeros, endless lives, and a spot that is only a local martingale."""

import jax
import numpy as np
import pytest
from scipy.stats import ncx2

import jaxfd as fd

FLAT, HESTON = fd.BlackScholes(0.25), fd.Heston(0.04, 1.0, 0.04, 0.5, -0.5)


def test_a_long_put_rises_to_the_perpetual_and_never_passes_it():
    puts = fd.Vanilla(100, [40, 100, 200, 1000], "put", "american")
    prices = fd.price(puts, fd.Market(100, 0.05), fd.BlackScholes(0.3))
    power = 2 * 0.05 / 0.3**2
    perpetual = 100 / (1 + power) * (power / (1 + power)) ** power
    assert (np.diff(prices) >= -1e-4).all() and (prices <= perpetual + 1e-12).all()
    np.testing.assert_allclose(prices[2:], perpetual, atol=1e-4)


def test_with_no_vol_a_put_is_exercised_at_the_best_time():
    times = np.linspace(0, 40, 400_001)
    best = np.max(120 * np.exp(-0.01 * times) - 100 * np.exp(-0.5 * times))
    put, market = fd.Vanilla(120, 40, "put", "american"), fd.Market(100, 0.01, 0.5)
    still, slight = fd.price(put, market, fd.BlackScholes([0.0, 0.001]))
    assert still == pytest.approx(best, abs=1e-8) and slight == pytest.approx(best, abs=2e-5)


@pytest.mark.parametrize(
    "model", [FLAT, fd.CEV(0.25, 0.5, 100), HESTON], ids=["flat", "cev", "heston"]
)
def test_a_strike_or_spot_of_zero(model):
    styles = [["european"], ["american"]]
    contract = fd.Vanilla([0, 100, 100, 0], 1.0, ["call", "put", "call", "put"], styles)
    prices = fd.price(contract, fd.Market([100, 0, 0, 100], 0.05, 0.02), model)
    expected = [[100 * np.exp(-0.02), 100 * np.exp(-0.05), 0, 0], [100, 100, 0, 0]]
    np.testing.assert_allclose(prices, expected, atol=1e-6)


@pytest.mark.parametrize("method", [None, fd.FiniteDifference()])
def test_greeks_at_a_strike_or_spot_of_zero(method):
    contract, market = fd.Vanilla([0, 100], 1.0, ["call", "put"]), fd.Market([100, 0], 0.05, 0.02)
    found = fd.greeks(contract, market, FLAT, method=method, only=["delta", "gamma", "theta"])
    np.testing.assert_allclose(found.delta, np.exp(-0.02) * np.array([1, -1]), atol=1e-8)
    np.testing.assert_allclose(found.gamma, 0, atol=1e-8)
    np.testing.assert_allclose(found.theta, np.array([0.02, 0.05]) * found.price, atol=1e-5)


def test_a_method_that_cannot_take_a_zero_refuses_it():
    with pytest.raises(ValueError, match="spot must be positive"):
        fd.price(fd.Vanilla(100, 1.0), fd.Market(0.0), FLAT, method=fd.BinomialTree())
    with pytest.raises(ValueError, match="spot must be positive"):
        fd.price(fd.Barrier(100, 1.0, upper=120), fd.Market(0.0), FLAT)


def expected_cev_payoff(spot, strike, expiry, vol, beta):
    """For beta above one: `S ** (2 - 2 beta)` is a squared Bessel process."""
    power = beta - 1
    scale = 1 / (power * vol) ** 2 / expiry
    law = ncx2(2 + 1 / power, scale)
    edge = scale * (spot / strike) ** (2 * power)
    return law.expect(lambda x: spot * (scale / x) ** (0.5 / power) - strike, ub=edge)


def test_cev_above_one_gives_the_expected_payoff():
    vols, betas = np.array([0.75 * 2.1**0.45, 0.3, 0.5, 0.6]), np.array([1.45, 1.2, 2.0, 1.3])
    model, market = fd.CEV(vols, betas, 2.1), fd.Market(2.1, 0.15, 0.15)
    exact = [
        np.exp(-0.15) * expected_cev_payoff(2.1, 2.3, 1, *x) for x in zip(vols, betas, strict=True)
    ]
    assert exact[0] == pytest.approx(0.463744, abs=1e-6)
    np.testing.assert_allclose(fd.price(fd.Vanilla(2.3, 1), market, model), exact, atol=2e-5)
    far = fd.Barrier(2.3, 1, lower=1e-3)
    np.testing.assert_allclose(fd.price(far, market, model), exact, atol=1e-4)


@pytest.mark.parametrize(
    ("contract", "method"),
    [
        (fd.Vanilla(2.3, 1), fd.Dupire()),
        (fd.Vanilla(2.3, 1), fd.ThetaScheme()),
        (fd.Asian(2.3, 1), None),
    ],
)
def test_a_grid_that_would_keep_the_forward_refuses_such_a_model(contract, method):
    with pytest.raises(ValueError, match="cannot price"):
        fd.price(contract, fd.Market(2.1), fd.CEV(1.0, 1.45, 2.1), method=method)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("contract", "method"),
    [
        (fd.Vanilla(100, 1, "put", "american"), None),
        (fd.Vanilla(100, 1, "put", "bermudan", [0.3, 0.6]), None),
        (fd.Barrier(100, 1, "put", lower=70), None),
        (fd.Vanilla(100, 1, "put"), fd.ThetaScheme(rannacher=2)),
    ],
    ids=["american", "on an exercise date", "barrier", "theta"],
)
def test_the_slope_in_the_time_of_a_jump_in_vol(contract, method):
    def price(time):
        model = fd.TermVol([time, 1.0], [0.4, 0.15])
        return fd.price(contract, fd.Market(100, 0.05), model, method=method)

    bumped = float(price(0.305) - price(0.3)) / 0.005
    assert jax.grad(price)(0.3) == pytest.approx(bumped, rel=0.015)
