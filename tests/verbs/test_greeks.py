import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxfd as fd
from books import american_prices, flat_book

GRID = fd.FiniteDifference()
NAMES = ["price", "delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga"]


@pytest.mark.parametrize(("method", "tolerance"), [(GRID, 1e-4), (fd.ClosedForm(), 1e-12)])
def test_european_greeks_match_the_formulas(method, tolerance):
    b = flat_book(100, exercise="european")
    sign, years = np.where(b.kind == "call", 1, -1), b.days / 365
    deviation = b.vol * np.sqrt(years)
    asset, cash = 100 * np.exp(-b.dividend_yield * years), b.strike * np.exp(-b.rate * years)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    d2 = d1 - deviation
    held, owed = sign * asset * norm.cdf(sign * d1), sign * cash * norm.cdf(sign * d2)
    vega = asset * norm.pdf(d1) * np.sqrt(years)
    exact = {
        "price": held - owed,
        "delta": held / 100,
        "gamma": vega / (1e4 * b.vol * years),
        "theta": b.dividend_yield * held - b.rate * owed - vega * b.vol / (2 * years),
        "vega": vega,
        "rho": owed * years,
        "dividend_rho": -held * years,
        "vanna": -vega * d2 / (100 * deviation),
        "volga": vega * d1 * d2 / b.vol,
    }
    found = fd.greeks(*b.inputs, method=method)
    for name, values in exact.items():
        assert_allclose(
            getattr(found, name), values, atol=tolerance * np.abs(values).max(), err_msg=name
        )


@pytest.fixture(scope="module")
def bumped():
    book = flat_book(40, seed=2)

    def at(**bumps):
        return american_prices(book, **bumps)

    def slope(name, size, **fixed):
        return (at(**{name: size}, **fixed) - at(**{name: -size}, **fixed)) / (2 * size)

    def curvature(name, size):
        return (at(**{name: size}) - 2 * centre + at(**{name: -size})) / size**2

    centre = at()
    volga = curvature("vol", 2e-3)
    return book, {
        "delta": (slope("spot", 0.02), 5e-5),
        "gamma": (curvature("spot", 0.05), 1e-4),
        "theta": (-365 * slope("days", 1), 1e-2),
        "vega": (slope("vol", 1e-4), 2e-2),
        "rho": (slope("rate", 1e-4), 1e-1),
        "dividend_rho": (slope("dividend_yield", 1e-5), 1e-1),
        "vanna": ((slope("spot", 0.1, vol=1e-3) - slope("spot", 0.1, vol=-1e-3)) / 2e-3, 2e-3),
        "volga": (volga, 2 + 0.02 * np.abs(volga)),
    }


@pytest.mark.parametrize("method", [GRID, None])
def test_american_greeks_match_bumps_of_quantlib(bumped, method):
    book, expected = bumped
    found = fd.greeks(*book.inputs, method=method)
    for name, (values, tolerance) in expected.items():
        assert np.quantile(np.abs(getattr(found, name) - values) / tolerance, 0.95) < 1, name


@pytest.mark.thorough
def test_grad_and_hessian_agree_with_greeks():
    contract = fd.Vanilla(105.0, 1.0, "put", "american")

    def inputs(x):
        return contract, fd.Market(x[0], 0.05, 0.01), fd.BlackScholes(x[1])

    def slopes(x):
        gradient = jax.grad(lambda x: fd.price(*inputs(x), method=GRID))(x)
        return gradient, gradient

    point = np.array([100.0, 0.3])
    hessian, gradient = jax.jacfwd(slopes, has_aux=True)(point)
    g = fd.greeks(*inputs(point), method=GRID)
    assert_allclose(gradient, [g.delta, g.vega], rtol=1e-9)
    assert_allclose(hessian, [[g.gamma, g.vanna], [g.vanna, g.volga]], rtol=1e-7)


def test_greeks_that_are_left_until_read_act_as_the_others_do():
    def found():
        return fd.greeks(fd.Vanilla(110.0, 1.0), fd.Market(100.0), fd.BlackScholes(0.2))

    d1 = np.log(100 / 110) / 0.2 + 0.1
    volga = found().vega * d1 * (d1 - 0.2) / 0.2
    assert_allclose(jax.tree.map(lambda x: 3 * x, found()).volga, 3 * volga)
    assert_allclose(pickle.loads(pickle.dumps(found())).volga, volga)
    held = found()
    assert_allclose([jax.jit(lambda x: x * held.volga)(1.0), held.volga], volga)
    assert_allclose(jax.jit(found)().volga, volga)


@pytest.mark.thorough
def test_gradients_reach_every_leaf():
    def market(rates=(0.03, 0.05, 0.04), times=(0.3, 0.8, 0.55), amounts=(1.0, 2.0, 0.0)):
        curve = fd.ZeroCurve([0.25, 0.6, 1.5], rates)
        return fd.Market(100.0, curve, 0.01, fd.Dividends(times, amounts))

    inputs = fd.Vanilla(103.0, 1.0, "put", "american"), market(), fd.BlackScholes(0.3)
    gradient = jax.grad(lambda inputs: fd.price(*inputs))(inputs)
    fine = fd.FiniteDifference(nodes=768, steps=384)
    for pick in [
        lambda x: x[0].strike,
        lambda x: x[0].expiry,
        lambda x: x[1].spot,
        lambda x: x[1].rate.rates,
        lambda x: x[1].dividend_yield,
        lambda x: x[1].dividends.times,
        lambda x: x[1].dividends.amounts,
        lambda x: x[2].vol,
    ]:
        value = pick(inputs)
        for bump in np.eye(value.size).reshape(-1, *value.shape):
            sizes = np.array([0, 1e-3, 2e-3]) * (10 if value.max() > 1 else 1)
            moved = [
                jax.tree.map(
                    lambda x, to=value + h * bump, old=value: to if x is old else x, inputs
                )
                for h in sizes
            ]
            prices = np.array([fd.price(*each, method=fine) for each in moved])
            one_sided = prices @ [-1.5, 2, -0.5] / sizes[1]
            assert np.sum(pick(gradient) * bump) == pytest.approx(one_sided, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("method", [GRID, None])
def test_greeks_near_expiry_and_the_boundary(method):
    strikes = np.linspace(95, 112, 128)
    contract = fd.Vanilla(strikes, 10 / 365, "put", "american")
    g = fd.greeks(contract, fd.Market(100.0, 0.05), fd.BlackScholes(0.1), method=method)
    assert (g.gamma >= 0).all() and (g.vega >= 0).all()
    assert (g.delta >= -1 - 1e-4).all() and (g.theta <= 1e-2).all()
    exercised = strikes > 103
    assert (g.delta[exercised] == -1).all() and (g.theta[exercised] == 0).all()
    assert (g.price[exercised] == strikes[exercised] - 100).all()


@pytest.mark.parametrize("method", [GRID, None])
def test_degenerate_inputs_have_finite_greeks(method):
    expiry, vol, strike, style = np.meshgrid(
        [0, 1e-9, 1], [0, 1e-3, 0.2], [90, 100, 110], ["european", "american"]
    )
    market = fd.Market(100.0, np.array([0.0, 0.05]).reshape(2, 1, 1, 1, 1))
    g = fd.greeks(
        fd.Vanilla(strike, expiry, "put", style), market, fd.BlackScholes(vol), method=method
    )
    for name in NAMES:
        assert jnp.isfinite(getattr(g, name)).all(), name


@pytest.mark.slow
def test_ex_dates_today_and_at_expiry_have_finite_greeks():
    market = fd.Market(100.0, 0.05, dividends=fd.Dividends([[0.0], [1.0]], [2.0]))
    g = fd.greeks(
        fd.Vanilla(100.0, 1.0, "call", "american"), market, fd.BlackScholes(0.3), method=GRID
    )
    plain = fd.greeks(fd.Vanilla(100.0, 1.0), fd.Market(100.0, 0.05), fd.BlackScholes(0.3))
    for name in ["price", "delta", "gamma", "theta", "vega", "rho", "vanna"]:
        assert_allclose(getattr(g, name), getattr(plain, name), rtol=2e-3, err_msg=name)
