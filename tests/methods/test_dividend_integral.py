"""The quadrature between ex-dates, against the grid, integrals and its own bumps."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxfd as fd
from books import rms
from jaxfd._methods.dividend_integral import limits
from jaxfd._runtime.batch import Batch

METHOD, FINE = fd.DividendIntegral(), fd.FiniteDifference(nodes=768, steps=192)
GREEKS = ["delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga"]


def drawn(size, seed):
    """Uneven dividends, large and small, at vols that reach the floor under the spot."""
    rng = np.random.default_rng(seed)
    times = (rng.uniform(0.01, 1, (size, 1)) + np.arange(8)) / 4
    times[:, 1:] += rng.uniform(-0.03, 0.03, (size, 7))
    amounts = rng.uniform(0.1, 1.5, (size, 1)) * rng.uniform(0.5, 1.5, (size, 8))
    kind = rng.choice(["call", "put", "put"], size)
    style = rng.choice(["european", "american", "american"], size)
    return (
        fd.Vanilla(rng.uniform(65, 140, size), rng.uniform(0.02, 2, size), kind, style),
        fd.Market(100.0, rng.uniform(0.001, 0.1, size), dividends=fd.Dividends(times, amounts)),
        fd.BlackScholes(rng.uniform(0.1, 0.65, size)),
    )


@pytest.mark.both_paths
@pytest.mark.oldest
def test_a_random_book_matches_a_fine_grid():
    book = drawn(64, 0)
    errors = fd.price(*book, method=METHOD) - fd.price(*book, method=FINE)
    assert rms(errors) < 4e-5 and np.abs(errors).max() < 2e-4


CURVE = fd.ZeroCurve([0.1, 0.25, 0.5, 1, 2], [0.053, 0.052, 0.049, 0.045, 0.041])


def with_carry(book, borrow):
    """Those of its options that the method takes, on a curve and with these yields."""
    contract, market, model = book
    inputs = contract, fd.Market(100.0, CURVE, borrow, market.dividends), model
    taken = METHOD.supports(*Batch.of(inputs).inputs())
    assert taken.mean() > 0.75
    return [x[taken] for x in inputs]


def test_an_accelerator_tests_the_limits_as_the_host_does(monkeypatch):
    contract, market, model = drawn(128, 3)
    wild = contract, fd.Market(100.0, CURVE, 0.01, market.dividends), fd.BlackScholes(2 * model.vol)
    on_the_host = METHOD.supports(*(inputs := Batch.of(wild).inputs()))
    monkeypatch.setattr(limits, "on_accelerator", lambda: True)
    assert 0.2 < on_the_host.mean() < 0.95 and (METHOD.supports(*inputs) == on_the_host).all()


def test_so_does_one_with_a_curve_and_a_yield_of_either_sign():
    book = with_carry(drawn(128, 3), np.linspace(-0.006, 0.015, 128))
    errors = fd.price(*book, method=METHOD) - fd.price(*book, method=FINE)
    assert rms(errors) < 4e-5 and np.abs(errors).max() < 3e-4


def test_a_call_that_may_be_exercised_for_its_yield_is_right_or_left_to_the_grid():
    """The spot may get so high that the yield outweighs the interest. The dividend comes late."""
    calls = fd.Vanilla(np.linspace(24, 75, 64), 1.0, "call", "american")
    inputs = calls, fd.Market(100.0, CURVE, np.full(64, 0.012), fd.Dividends([0.9], [0.5])), VOL
    assert 0.3 < METHOD.supports(*Batch.of(inputs).inputs()).mean() < 0.9
    np.testing.assert_allclose(fd.price(*inputs), fd.price(*inputs, method=FINE), atol=1e-3, rtol=0)


@pytest.mark.slow
def test_the_greeks_with_a_curve_and_a_yield_are_the_grid_s():
    book = with_carry(drawn(48, 4), np.linspace(-0.006, 0.015, 48))
    found, exact = (fd.greeks(*book, method=x, only=GREEKS[:6]) for x in (METHOD, FINE))
    most = {"delta": 2e-5, "gamma": 2e-5, "theta": 5e-3, "vega": 5e-3, "rho": 0.03}
    for name, limit in (most | {"dividend_rho": 0.03}).items():
        assert rms(getattr(found, name) - getattr(exact, name)) < limit, name


@pytest.mark.parametrize(("kind", "exercise"), [("call", "american"), ("put", "european")])
@pytest.mark.parametrize("date", [1e-4, 0.4, 0.999, 1.0])
def test_one_dividend_is_one_integral_of_blacks_formula(kind, exercise, date):
    vol, rate, cash, sign = 1.1, 0.04, 20.0, 1 if kind == "call" else -1

    def payoff(z):
        spot = 100 * np.exp((rate - vol**2 / 2) * date + vol * np.sqrt(date) * z)
        forward = max(spot - cash, 1e-12) * np.exp(rate * (1 - date))
        deviation = vol * np.sqrt(1 - date) + 1e-12
        d2 = np.log(forward / 95) / deviation - deviation / 2
        black = forward * stats.norm.cdf(sign * (d2 + deviation)) - 95 * stats.norm.cdf(sign * d2)
        held = sign * black * np.exp(-rate * (1 - date))
        return max(held, spot - 95 if exercise == "american" else 0.0) * stats.norm.pdf(z)

    expected = np.exp(-rate * date) * integrate.quad(payoff, -9, 11, limit=200, epsabs=1e-7)[0]
    market = fd.Market(100.0, rate, dividends=fd.Dividends([date], [cash]))
    option = fd.Vanilla(95.0, 1.0, kind, exercise)
    found = fd.price(option, market, fd.BlackScholes(vol), method=METHOD)
    assert float(found) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("strike", "expiry", "kind", "vol", "rate", "times", "cash"),
    [
        (124.0, 0.4319, "put", 0.1, 0.016, [0.215, 0.4318], 5.85),
        (112.1, 1.918, "put", 0.024, 2e-4, 0.157 + np.arange(8) / 4, 0.76),
        (77.9, 0.028, "put", 0.021, 0.056, [0.024], 1.72),
        (100.2, 0.058, "call", 0.026, 0.082, [0.043], 3.82),
    ],
)
def test_a_strike_at_the_edge_of_the_spots_reach(strike, expiry, kind, vol, rate, times, cash):
    market = fd.Market(100.0, rate, dividends=fd.Dividends(times, np.full(len(times), cash)))
    inputs = fd.Vanilla(strike, expiry, kind, "american"), market, fd.BlackScholes(vol)
    assert abs(fd.price(*inputs, method=METHOD) - fd.price(*inputs, method=FINE)) < 3e-5


def test_a_yield_decides_on_which_date_a_deep_call_is_exercised():
    cash = fd.Dividends([0.08, 0.33], [0.156, 0.164])
    calls = fd.Vanilla(np.linspace(37, 41, 32), 0.38, "call", "american")
    inputs = calls, fd.Market(100.0, 0.036, 0.0082, cash), fd.BlackScholes(0.06)
    found, exact = (fd.price(*inputs, method=x) for x in (METHOD, FINE))
    np.testing.assert_allclose(found, exact, atol=3e-4, rtol=0)


def test_a_put_far_in_the_money_waits_for_its_dividend_at_a_negative_yield():
    market = fd.Market(100.0, 0.0091, -0.0027, fd.Dividends([0.14], [0.29]))
    found = fd.price(fd.Vanilla(161.0, 0.22, "put", "american"), market, fd.BlackScholes(0.18))
    after_the_drop = (161.29 * np.exp(-0.0091 * 0.14)) - 100 * np.exp(0.0027 * 0.14)
    assert float(found) == pytest.approx(after_the_drop, abs=1e-5)


@pytest.mark.thorough
def test_the_greeks_match_bumps():
    contract, market, model = book = drawn(32, 1)
    found = fd.greeks(*book, only=GREEKS, method=METHOD)

    def price(spot=0.0, vol=0.0, rate=0.0, income=0.0, method=METHOD):
        moved = fd.Market(100.0 + spot, market.rate + rate, income, market.dividends)
        return np.asarray(
            fd.price(contract, moved, fd.BlackScholes(model.vol + vol), method=method)
        )

    def slope(name, size, **fixed):
        return (price(**{name: size}, **fixed) - price(**{name: -size}, **fixed)) / (2 * size)

    def bend(name, size):
        return (price(**{name: size}) + price(**{name: -size}) - 2 * price()) / size**2

    vanna = (slope("vol", 1e-3, spot=0.1) - slope("vol", 1e-3, spot=-0.1)) / 0.2
    for name, expected, slack in [
        ("delta", slope("spot", 0.01), 1e-5),
        ("gamma", bend("spot", 0.1), 1e-5),
        ("vega", slope("vol", 1e-4), 2e-3),
        ("rho", slope("rate", 1e-6), 5e-3),
        ("dividend_rho", slope("income", 5e-4, method=FINE), 0.1),
        ("vanna", vanna, 2e-3),
        ("volga", bend("vol", 2e-3), 0.1),
    ]:
        np.testing.assert_allclose(getattr(found, name), expected, atol=slack, err_msg=name)


PUT, VOL = fd.Vanilla(100.0, 1.0, "put", "american"), fd.BlackScholes(0.25)
CASH = fd.Dividends([0.25, 0.75], [1.0, 1.0])


@pytest.mark.parametrize(
    ("market", "model"),
    [
        (fd.Market(100.0, 0.05, 0.04, CASH), VOL),
        (fd.Market(100.0, fd.ZeroCurve([0.4, 0.5], [0.05, 0.06]), 0.0, CASH), VOL),
        (fd.Market(100.0, -0.01, 0.0, CASH), VOL),
        (fd.Market(100.0, 0.05, 0.0, CASH), fd.BlackScholes(2.0)),
        (fd.Market(100.0, 0.05, 0.0, CASH), fd.BlackScholes(0.0)),
        (fd.Market(100.0, 0.05, 0.0, fd.Dividends([0.5, 0.501], [1.0, 1.0])), VOL),
        (fd.Market(100.0, 0.05, 0.0, fd.Dividends([0.5], [60.0])), VOL),
        (fd.Market(100.0, 0.05, 0.0, fd.Dividends([0.5], [1e-3])), VOL),
        (fd.Market(100.0, 0.1, 0.0, fd.Dividends([0.55, 0.98], [2.0, 9.0])), fd.BlackScholes(0.72)),
    ],
)
def test_what_it_cannot_resolve_is_refused_and_by_default_goes_to_the_grid(market, model):
    with pytest.raises(ValueError, match="DividendIntegral cannot price"):
        fd.price(PUT, market, model, method=METHOD)
    assert fd.price(PUT, market, model) == fd.price(
        PUT, market, model, method=fd.FiniteDifference()
    )


@pytest.mark.thorough
@pytest.mark.parametrize("wrap", [lambda f: f, pytest.param(jax.jit, marks=pytest.mark.slow)])
def test_a_vol_beyond_its_limits_is_found_on_the_grid(wrap):
    market, vols = fd.Market(100.0, 0.05, 0.0, CASH), np.array([0.3, 1.29, 1.31, 3.0])
    prices = fd.price(PUT, market, fd.BlackScholes(vols))
    found = wrap(lambda prices: fd.implied_vol(prices, PUT, market).vol)(prices)
    np.testing.assert_allclose(found, vols, rtol=1e-6)


def test_named_it_gives_no_vol_beyond_its_limits():
    market = fd.Market(100.0, 0.05, 0.0, CASH)
    prices = fd.price(PUT, market, fd.BlackScholes([0.3, 3.0]))
    found = fd.implied_vol(prices, PUT, market, method=METHOD)
    assert found.status.tolist() == ["ok", "not converged"]


@pytest.mark.thorough
def test_a_tolerance_is_met_on_the_grid():
    market = fd.Market(100.0, 0.05, 0.0, CASH)
    with pytest.raises(ValueError, match="cannot refine DividendIntegral"):
        fd.price(PUT, market, VOL, method=METHOD, tolerance=1e-4)
    assert abs(fd.price(PUT, market, VOL, tolerance=1e-4) - fd.price(PUT, market, VOL)) < 1e-4


@pytest.mark.slow
def test_reverse_mode_reaches_every_date_and_amount():
    def price(cash, strike=100.0, expiry=1.0):
        pair = fd.Vanilla(strike, expiry, ["call", "put"], "american")
        return fd.price(pair, fd.Market(100.0, 0.05, 0.0, cash), VOL, method=METHOD).sum()

    terms = np.array([0.1, 0.35, 0.6, 0.85, 1.5, 0.4, 1.2, 2.0, 101.0, 1.05])

    def of(terms):
        return price(fd.Dividends(terms[:4], terms[4:8]), terms[8], terms[9])

    bumped = [(of(terms + step) - of(terms - step)) / 2e-5 for step in 1e-5 * np.eye(10)]
    np.testing.assert_allclose(jax.grad(of)(terms), bumped, atol=1e-3)


@pytest.mark.thorough
def test_scenarios_share_one_solve_where_it_resolves_them():
    (contract, market, model), shocks = drawn(32, 2), np.linspace(-0.3, 0.3, 7)
    moved = fd.Market(100 * (1 + shocks[:, None]), market.rate, dividends=market.dividends)
    found = fd.scenarios(contract, market, model, spot_shocks=shocks)[..., 0]
    np.testing.assert_allclose(found.T, fd.price(contract, moved, model), atol=3e-4)


@pytest.mark.thorough
def test_an_ex_date_on_the_expiry_has_the_slopes_of_one_just_before():
    def price(times, method=None):
        dividends = fd.Dividends(jax.numpy.stack([0.1, times[0]]), [1.0, 1.0])
        options = fd.Vanilla(105.0, times[1], ["put", "call"])
        market = fd.Market(100.0, 0.03, dividends=dividends)
        return fd.price(options, market, fd.BlackScholes(0.4), method=method)

    times, gap, grid = np.array([0.4, 0.4]), 1e-4, fd.FiniteDifference()
    now, earlier, later = (price(times + x, grid) for x in np.array([[0, 0], [-gap, 0], [0, gap]]))
    expected = np.stack([now - earlier, later - now], axis=1) / gap
    np.testing.assert_allclose(jax.jacfwd(price)(times), expected, atol=0.05)
