"""Heston on the grid. Ikonen and Toivanen's values were read second-hand, from public code."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

GRID, COARSE = fd.FiniteDifference(), fd.FiniteDifference(nodes=80, steps=24)
MARKET, MODEL = fd.Market(100.0, 0.05, 0.01), fd.Heston(0.05, 1.5, 0.06, 0.7, -0.7)


def test_europeans_match_fourier_with_and_without_the_feller_condition():
    contract = fd.Vanilla([90.0, 105, 120, 100], [0.1, 1, 5, 2], ["put", "call", "call", "put"])
    model = fd.Heston(0.04, [3, 0.5, 1, 2], 0.05, [0.3, 1.0, 0.9, 0.0], [-0.5, -0.9, -0.7, 0.3])
    on_grid = fd.price(contract, MARKET, model, method=GRID)
    np.testing.assert_allclose(on_grid, fd.price(contract, MARKET, model), atol=2e-3, rtol=0)


@pytest.mark.both_paths
def test_a_variance_that_sticks_at_zero():
    """Kahl and Jaeckel's call, read second-hand."""
    inputs = fd.Vanilla(200.0, 10.0), fd.Market(100.0), fd.Heston(0.16, 1.0, 0.16, 2.0, -0.8)
    assert fd.price(*inputs, method=GRID) == pytest.approx(4.95212, abs=1.4e-3)


@pytest.mark.both_paths
def test_ikonen_toivanen():
    inputs = fd.Market([8.0, 9, 10, 11, 12], 0.1), fd.Heston(0.0625, 5, 0.16, 0.9, 0.1)
    prices = fd.price(fd.Vanilla(10.0, 0.25, "put", "american"), *inputs)
    np.testing.assert_allclose(
        prices, [2, 1.10763, 0.520038, 0.213681, 0.082046], atol=2e-4, rtol=0
    )


@pytest.mark.thorough
def test_cash_dividends_match_quantlib():
    flat = references.process(100, 0.2, 0.05, 0.01)
    curves = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()
    model = ql.HestonModel(ql.HestonProcess(*curves, 0.05, 1.5, 0.06, 0.7, -0.7))
    option = references.option("call", 100, references.american_exercise(365))
    cash = ql.DividendVector([references.TODAY + 292], [5.0])
    option.setPricingEngine(ql.FdHestonVanillaEngine(model, cash, 200, 300, 60))
    market = fd.Market(100.0, 0.05, 0.01, fd.Dividends(0.8, 5.0))
    price = fd.price(fd.Vanilla(100.0, 1.0, "call", "american"), market, MODEL)
    assert price == pytest.approx(option.NPV(), abs=5e-3)


@pytest.mark.slow
def test_greeks_match_fourier():
    put = fd.Vanilla(100.0, 1.0, "put")
    found, exact = fd.greeks(put, MARKET, MODEL, method=COARSE), fd.greeks(put, MARKET, MODEL)
    for name in ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), 5e-3, err_msg=name)


@pytest.mark.slow
def test_barriers():
    contract = fd.Barrier(
        100.0,
        1.0,
        ["call", "put", "call"],
        lower=[85, 85, 0],
        upper=[np.inf, np.inf, 125],
        knock=["out", "in", "out"],
        rebate=1.0,
    )
    method, still = fd.FiniteDifference(nodes=192, steps=32), fd.Heston(0.0625, 1, 0.0625, 0, 0)
    formula = fd.price(contract, MARKET, fd.BlackScholes(0.25))
    np.testing.assert_allclose(fd.price(contract, MARKET, still, method=method), formula, atol=5e-4)
    sampler = fd.MonteCarlo(jax.random.key(0), paths=40_000)
    sampled = fd.sample_price(contract, MARKET, MODEL, method=sampler, confidence=0.999)
    prices = fd.price(contract, MARKET, MODEL, method=method)
    assert (sampled.low < prices).all() and (prices < sampled.high).all()


@pytest.mark.slow
def test_simulation_matches_fourier():
    smile = fd.Vanilla([80.0, 100, 120], 1.0)
    method = fd.MonteCarlo(jax.random.key(0), steps=16)
    sampled = fd.sample_price(smile, MARKET, MODEL, method=method, confidence=0.999)
    exact = fd.price(smile, MARKET, MODEL)
    assert (sampled.low < exact).all() and (exact < sampled.high).all()


@pytest.mark.parametrize("method", [None, fd.FiniteDifference(nodes=64, steps=8)])
@pytest.mark.slow
def test_calibration_recovers_a_model_from_american_prices(method):
    puts = fd.Vanilla([85.0, 100, 110], [[0.25], [1.0]], "put", "american")
    quotes = fd.Quotes(puts, price=fd.price(puts, MARKET, MODEL, method=method))
    start = fd.Heston(0.08, 1.5, 0.08, 0.4, -0.4)
    fit = fd.calibrate(start, quotes, MARKET, method=method, frozen=["kappa"])
    assert fit.converged
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(MODEL), rtol=1e-3)


@pytest.mark.thorough
def test_a_tolerance_is_met():
    call, method = fd.Vanilla(105.0, 0.5), fd.FiniteDifference(nodes=128, steps=24)
    price = fd.price(call, MARKET, MODEL, method=method, tolerance=2e-3)
    assert abs(price - fd.price(call, MARKET, MODEL)) < 2e-3
