import jax
import mpmath
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from books import american_prices, flat_book

CISCO = fd.Vanilla([11, 12.5, 14, 15, 16, 17.5, 19, 20, 21, 22.5], 1 / 3), fd.Market(16.26, 0.02)
CISCO_PRICES = [5.6, 3.95, 2.76, 2.07, 1.48, 0.75, 0.34, 0.20, 0.12, 0.06]
CISCO_VOLS = [
    *(0.58804108, 0.33917143, 0.35990842, 0.35660447, 0.34858421),
    *(0.31831171, 0.30479392, 0.30457533, 0.30833744, 0.31914813),
]


def test_the_cisco_smile_both_ways():
    assert_allclose(fd.implied_vol(CISCO_PRICES, *CISCO).vol, CISCO_VOLS, atol=1e-8, rtol=0)
    for method, tolerance in [(None, 1e-7), (fd.FiniteDifference(), 1e-5)]:
        found = fd.price(*CISCO, fd.BlackScholes(CISCO_VOLS), method=method)
        assert_allclose(found, CISCO_PRICES, atol=tolerance, rtol=0)


def test_europeans_are_exact_far_into_the_wings():
    rng, size = np.random.default_rng(0), 600
    expiry, vol = np.exp(rng.uniform(-7, 2, size)), np.exp(rng.uniform(-4, 0.7, size))
    strike = 100 * np.exp(
        rng.normal(size=size) * rng.choice([0, 1e-4, 1, 8], size) * vol * expiry**0.5
    )
    kind = np.where(strike > 100, "call", "put")

    @np.vectorize
    def exact(strike, deviation):
        with mpmath.workdps(40):
            sign, d2 = (
                (1 if strike > 100 else -1),
                mpmath.log(100 / mpmath.mpf(strike)) / deviation - deviation / 2,
            )
            return float(
                sign
                * (100 * mpmath.ncdf(sign * (d2 + deviation)) - strike * mpmath.ncdf(sign * d2))
            )

    found = fd.implied_vol(
        exact(strike, vol * expiry**0.5), fd.Vanilla(strike, expiry, kind), fd.Market(100)
    )
    assert (found.status == "ok").all()
    assert_allclose(found.vol, vol, atol=1e-12, rtol=0)


def test_americans_recover_the_vols_behind_quantlib_prices():
    book = flat_book(100, seed=6)
    found = fd.implied_vol(american_prices(book), book.contract, book.market)
    sensitive = (
        fd.price(book.contract, book.market, fd.BlackScholes(book.vol - 0.01))
        < fd.price(*book.inputs) - 0.01
    )
    assert sensitive.sum() > 80
    assert_allclose(found.vol[sensitive], book.vol[sensitive], atol=2e-5, rtol=0)


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_the_round_trip_with_dividends_returns_the_vol(exercise):
    book = flat_book(40, seed=7, exercise=exercise)
    market = fd.Market(100.0, book.rate, dividends=fd.Dividends([0.01, 0.3, 0.8], [1.0, 1.0, 4.0]))
    prices = fd.price(book.contract, market, book.model)
    found = fd.implied_vol(prices, book.contract, market)
    solved = found.status == "ok"
    assert solved.sum() >= 36 and (found.status[~solved] == "not determined").all()
    assert_allclose(found.vol[solved], book.vol[solved], atol=1e-7, rtol=0)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_each_bad_quote_has_its_own_reason(exercise):
    prices = [12.0, 3.0, 150.0, np.nan, -1.0, np.inf, 0.0, 10.0, 11.0]
    contract = fd.Vanilla([90] * 6 + [200, 90, 90], [1] * 7 + [0, 0], "call", exercise)
    found = fd.implied_vol(prices, contract, fd.Market(100.0, 0.01))
    reasons = ["ok", "too low", "too high", *["invalid"] * 3, *["not determined"] * 2, "too high"]
    assert found.status.tolist() == reasons
    assert references.black_scholes("call", 100, 90, 1, found.vol[0], 0.01) == pytest.approx(12.0)
    assert np.isnan(found.vol[1:]).all()


@pytest.mark.parametrize(
    ("price", "contract", "market", "status"),
    [
        (1576.65, fd.Vanilla(500, 93 / 365), fd.Market(2076.65), "not determined"),
        (1529.75, fd.Vanilla(2600, 0.5278), fd.Market(4127.83, 0.01), "too low"),
        (30.0, fd.Vanilla(130, 1, "put", "american"), fd.Market(100, 0.05), "not determined"),
        (29.0, fd.Vanilla(130, 1, "put", "american"), fd.Market(100, 0.05), "too low"),
        # With no vol it pays to wait for the yield to pull the spot down.
        (31.0, fd.Vanilla(130, 2, "put", "american"), fd.Market(100, 0.01, 0.1), "too low"),
    ],
)
def test_prices_at_or_under_their_bound(price, contract, market, status):
    found = fd.implied_vol(price, contract, market)
    assert found.status == status and np.isnan(found.vol)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_tiny_vegas_converge(exercise):
    contract = fd.Vanilla([92, 108, 85, 115], 2 / 365, ["call", "call", "put", "call"], exercise)
    market = fd.Market(100.0, 0.03)
    found = fd.implied_vol(fd.price(contract, market, fd.BlackScholes(0.25)), contract, market)
    assert_allclose(found.vol, 0.25, atol=1e-6)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.02), optax.sgd(0.7), optax.lbfgs()], ids=["adam", "sgd", "lbfgs"]
)
def test_any_optax_optimiser_finds_the_vols(optimizer):
    assert_allclose(
        fd.implied_vol(CISCO_PRICES, *CISCO, optimizer=optimizer).vol, CISCO_VOLS, atol=1e-7
    )


@pytest.mark.thorough
def test_an_optimiser_inverts_americans_and_owns_up_to_failure():
    contract, market = fd.Vanilla([90, 100, 115], 1.0, "put", "american"), fd.Market(100.0, 0.05)
    prices = fd.price(contract, market, fd.BlackScholes(0.3))
    assert_allclose(
        fd.implied_vol(prices, contract, market, optimizer=optax.adam(0.02)).vol, 0.3, atol=1e-7
    )
    stuck = fd.implied_vol(CISCO_PRICES, *CISCO, optimizer=optax.sgd(0.0))
    assert (stuck.status == "not converged").all() and np.isnan(stuck.vol).all()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("exercise", "cash"), [("european", 0.0), ("american", 0.0), ("american", 2.0)]
)
def test_derivatives_match_bumps_and_a_bad_quote_spoils_nothing(exercise, cash):
    def vols(x):
        market = fd.Market(x[1], 0.05, dividends=fd.Dividends([0.4], [cash]))
        return fd.implied_vol([x[0], np.nan], fd.Vanilla(105.0, 1.0, "put", exercise), market).vol

    point = np.array([12.0, 100.0])
    bumped = [(vols(point + h)[0] - vols(point - h)[0]) / 0.02 for h in 0.01 * np.eye(2)]
    assert_allclose(jax.grad(lambda x: jax.numpy.nansum(vols(x)))(point), bumped, rtol=2e-4)


@pytest.mark.thorough
def test_the_second_derivative_and_the_status_pass_through_jit():
    call, market = fd.Vanilla(120.0, 1.0), fd.Market(100.0)
    g = fd.greeks(call, market, fd.BlackScholes(0.3))
    curvature = jax.hessian(lambda price: fd.implied_vol(price, call, market).vol)(g.price)
    assert curvature == pytest.approx(float(-g.volga / g.vega**3), rel=1e-9)
    found = jax.jit(lambda spot: fd.implied_vol(5.0, call, fd.Market(spot)))(
        np.array([100.0, -1.0])
    )
    assert found.status.tolist() == ["ok", "invalid"]


def test_two_assets_have_no_implied_vol():
    with pytest.raises(ValueError, match="two vols"):
        fd.implied_vol(5.0, fd.TwoAsset(100, 1, payoff="max"), fd.TwoAssetMarket(100.0))
