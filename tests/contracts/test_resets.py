"""Forward starts and cliquets."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

MARKET, MODEL, GRID = fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(0.25), fd.FiniteDifference()
MONTHS = np.arange(13) / 12
EITHER = [(fd.ClosedForm(), 1e-10), pytest.param(GRID, 1e-5, marks=pytest.mark.thorough)]


def forward_start(kind, moneyness, days, engine):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, 0.0)
    terms = moneyness, references.TODAY + days, payoff, references.european_exercise(365)
    return references.valued(ql.ForwardVanillaOption(*terms), engine)


@pytest.mark.parametrize(("method", "error"), EITHER)
def test_forward_starts_match_quantlib(method, error):
    engine = ql.ForwardEuropeanEngine(references.process(100.0, 0.25, 0.05, 0.02))
    kinds, moneyness, days = ["call", "put", "call"], [1.1, 0.95, 1.0], [73, 292, 0]
    option = fd.ForwardStart(np.divide(days, 365), 1.0, kinds, moneyness)
    expected = list(map(forward_start, kinds, moneyness, days, [engine] * 3))
    np.testing.assert_allclose(
        fd.price(option, MARKET, MODEL, method=method), expected, atol=100 * error
    )


@pytest.mark.slow
def test_a_forward_start_under_heston_is_a_call_averaged_over_the_variance():
    """With the spot as the numeraire the variance is still a square-root process."""
    from scipy.stats import ncx2

    v0, kappa, theta, noise, correlation, start = 0.04, 1.5, 0.05, 0.6, -0.7, 0.5
    pull = kappa - correlation * noise
    scale = noise**2 * -np.expm1(-pull * start) / (4 * pull)
    shares, weights = np.polynomial.legendre.leggauss(200)
    law = ncx2(4 * kappa * theta / noise**2, v0 * np.exp(-pull * start) / scale, scale=scale)
    later = fd.Heston(law.ppf((shares + 1) / 2), kappa, theta, noise, correlation)
    calls = fd.price(fd.Vanilla(105.0, 0.5), MARKET, later)
    model = fd.Heston(v0, kappa, theta, noise, correlation)
    found = fd.price(fd.ForwardStart(start, 1.0, "call", 1.05), MARKET, model)
    assert found == pytest.approx(np.exp(-0.02 * start) * weights @ np.asarray(calls) / 2, abs=1e-3)


def month_call(strike, spot=1.0, life=1 / 12):
    return np.exp(0.05 * life) * references.black_scholes(
        "call", spot, strike, life, 0.25, 0.05, 0.02
    )


@pytest.mark.parametrize(("method", "error"), EITHER)
def test_a_cliquet_is_a_strip_of_call_spreads(method, error):
    fresh = fd.price(fd.Cliquet(MONTHS, -0.02, 0.03), MARKET, MODEL, method=method)
    each = month_call(0.98) - month_call(1.03) - 0.02
    assert fresh == pytest.approx(np.exp(-0.05) * 12 * each, abs=error)
    running = fd.Cliquet(MONTHS - 1.5 / 12, -0.02, 0.03, last_fixing=98.0, accrued=0.01)
    first = month_call(0.98, 100 / 98, 1 / 24) - month_call(1.03, 100 / 98, 1 / 24) - 0.02
    expected = np.exp(-0.05 * 10.5 / 12) * (0.01 + first + 10 * each)
    assert fd.price(running, MARKET, MODEL, method=method) == pytest.approx(expected, abs=error)


def by_convolution(periods, floor, cap, low, high):
    """The law of the sum, on a lattice that has the floor and the cap as points."""
    from scipy.stats import norm

    gains = np.linspace(floor, cap, 2001)
    edges, life = np.log1p((gains[1:] + gains[:-1]) / 2), 1 / periods
    below = norm.cdf(edges, (0.03 - 0.25**2 / 2) * life, 0.25 * np.sqrt(life))
    law = each = np.diff(below, prepend=0.0, append=1.0)
    for _ in range(periods - 1):
        law = np.convolve(law, each)
    return np.exp(-0.05) * law @ np.clip(np.linspace(floor, cap, len(law)) * periods, low, high)


def test_global_limits_match_the_law_of_the_sum():
    terms = [(12, -0.02, 0.03, 0.0, 0.15), (4, 0.0, 0.08, 0.16, np.inf), (4, -0.1, 0.02, 0.0, 1.0)]
    times = [np.pad(np.arange(n + 1) / n, (0, 12 - n)) for n, *_ in terms]
    found = fd.price(fd.Cliquet(times, *np.array(terms).T[1:]), MARKET, MODEL)
    np.testing.assert_allclose(found, [by_convolution(*each) for each in terms], atol=5e-5)


@pytest.mark.thorough
def test_the_slope_in_a_global_floor_is_the_chance_that_it_binds():
    def price(floor):
        return fd.price(fd.Cliquet(MONTHS, -0.02, 0.02, floor), fd.Market(100.0, 0.03), MODEL)

    # The sum has an atom on this floor, so the slope is the mean of those on either side.
    up, down = (by_convolution(12, -0.02, 0.02, floor, 1.0) for floor in (1e-4, -1e-4))
    assert jax.grad(price)(0.0) == pytest.approx((up - down) / 2e-4 * np.exp(0.02), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.ForwardStart(1.0, 1.0), "start must be before expiry"),
        (lambda: fd.Cliquet([0.5, 0.25, 1.0]), "times must be rising"),
        (lambda: fd.Cliquet([1.0]), "followed by another"),
        (lambda: fd.Cliquet([-0.1, 0.5]), "unless last_fixing is given"),
        (lambda: fd.Cliquet(MONTHS, 0.05, 0.01), "no higher than local_cap"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
def test_a_strike_set_on_an_ex_date_is_set_after_the_drop():
    market = fd.Market(100.0, 0.05, 0.02, fd.Dividends([0.5], [4.0]))
    found = fd.price(fd.ForwardStart(0.5, 1.0), market, MODEL)
    each = references.black_scholes("call", 1.0, 1.0, 0.5, 0.25, 0.05, 0.02)
    assert found == pytest.approx(market.discount(0.5) * market.forward(0.5) * each, abs=1e-4)
