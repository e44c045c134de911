import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from books import american_prices, flat_book, rms

INTEGRAL = fd.BoundaryIntegral()


def test_it_matches_quantlib_more_closely_with_more_nodes():
    book = flat_book(150, seed=4)
    exact = american_prices(book)
    assert rms(fd.price(*book.inputs, method=INTEGRAL) - exact) < 2e-5
    assert rms(fd.price(*book.inputs, method=fd.BoundaryIntegral(nodes=10)) - exact) < 3e-6
    assert_allclose(fd.price(*book.inputs), fd.price(*book.inputs, method=INTEGRAL), rtol=0)


def test_the_default_matches_the_grid_in_every_corner():
    rng, size = np.random.default_rng(5), 512
    expiry = rng.choice([1, 5, 30, 365, 1825, 3650], size) / 365
    vol = rng.choice([0.0, 0.002, 0.02, 0.2, 0.8, 3.0], size)
    rate = rng.choice([-0.02, -0.005, 0.0, 1e-9, 0.01, 0.05, 0.25], size)
    q = rng.choice([-0.02, -0.005, 0.0, 0.01, 0.05, 0.15], size)
    strike = 100 * np.exp(rng.normal(size=size) * np.clip(vol * np.sqrt(expiry), 0.3, 1))
    contract = fd.Vanilla(strike, expiry, rng.choice(["call", "put"], size), "american")
    inputs = contract, fd.Market(100.0, rate, q), fd.BlackScholes(vol)
    errors = fd.price(*inputs) - fd.price(*inputs, method=fd.FiniteDifference())
    assert np.abs(errors / np.maximum(100, strike)).max() < 5e-5


@pytest.mark.parametrize(
    "market",
    [
        fd.Market(100, [0.05, -0.005], -0.01),
        fd.Market(100, 0.05, dividends=fd.Dividends([0.5], [[0.0], [1.0]])),
    ],
    ids=["two boundaries", "dividend"],
)
def test_what_it_cannot_price_is_refused_or_nan(market):
    put, model = fd.Vanilla(100, 1, "put", "american"), fd.BlackScholes(0.2)
    with pytest.raises(
        ValueError, match=r"BoundaryIntegral cannot price the option at index 1.*FiniteDifference"
    ):
        fd.price(put, market, model, method=INTEGRAL)
    traced = jax.jit(lambda market: fd.price(put, market, model, method=INTEGRAL))(market)
    assert np.isnan(traced).tolist() == [False, True]


@pytest.mark.thorough
def test_a_gradient_in_every_input_matches_quantlibs_bumps():
    book = flat_book(60, seed=6)
    market, model = jax.grad(lambda x: fd.price(book.contract, *x).sum())((book.market, book.model))
    for name, slope in (vars(model) | vars(market)).items():
        if name in ("vol", "rate", "dividend_yield"):
            up, down = (american_prices(book, **{name: bump}) for bump in (1e-4, -1e-4))
            assert_allclose(slope, (up - down) / 2e-4, rtol=3e-4, atol=2e-3)


def test_a_negative_yield_at_a_low_rate_matches_quantlibs_grid():
    terms = [(140.0, 3650, 0.46, 3e-5, -0.07), (185.0, 5110, 0.31, 1e-4, -0.033)]
    strike, days, vol, rate, dividend_yield = np.transpose(terms)
    puts = fd.Vanilla(strike, days / 365, "put", "american")
    prices = fd.price(puts, fd.Market(100.0, rate, dividend_yield), fd.BlackScholes(vol))
    for price, (strike, days, *market) in zip(prices, terms, strict=True):
        put = references.option("put", strike, references.american_exercise(days))
        exact = references.on_grid(put, references.process(100.0, *market))
        assert float(price) == pytest.approx(exact, abs=2e-3)


def test_an_american_is_worth_its_european_however_small_the_rate():
    rng, size = np.random.default_rng(7), 4096
    strike, rate = 100 * np.exp(rng.uniform(0, 2, size)), 10 ** rng.uniform(-14, -5, size)
    market, model = fd.Market(100.0, rate), fd.BlackScholes(rng.uniform(0.1, 0.6, size))
    early, late = (
        fd.price(fd.Vanilla(strike, 1.0, "put", style), market, model)
        for style in ("american", "european")
    )
    assert (early >= late - 1e-8).all() and (early <= late + strike * rate + 1e-8).all()


@pytest.mark.parametrize(
    ("strike", "days", "vol", "dividend_yield"), [(135, 39, 0.54, 0.0), (135, 68, 0.8, 2.2e-5)]
)
def test_rho_is_right_at_a_rate_of_next_to_nothing(strike, days, vol, dividend_yield):
    up, down = (
        references.american("put", 100, strike, days, vol, rate, dividend_yield)
        for rate in (2.1e-5, 1.9e-5)
    )
    put, market = (
        fd.Vanilla(strike, days / 365, "put", "american"),
        fd.Market(100, 2e-5, dividend_yield),
    )
    rho = fd.greeks(put, market, fd.BlackScholes(vol), only="rho").rho
    assert float(rho) == pytest.approx((up - down) / 2e-6, rel=2e-3)
