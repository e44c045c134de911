"""Barriers. `haug.csv` holds the tables of Haug's formula book, read from QuantLib's tests."""

from pathlib import Path

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import jaxfd as fd
import references

GRID = fd.FiniteDifference()
HAUG = np.genfromtxt(
    Path(__file__).with_name("haug.csv"), delimiter=",", names=True, dtype=None, encoding="utf-8"
)


def haug(rows=HAUG):
    terms = {name: rows[name] for name in ("lower", "upper", "knock", "rebate")}
    return (
        fd.Barrier(rows["strike"], rows["expiry"], rows["kind"], **terms),
        fd.Market(rows["spot"], rows["rate"], rows["dividend_yield"]),
        fd.BlackScholes(rows["vol"]),
    )


@pytest.mark.parametrize("method", [fd.ClosedForm(), GRID])
@pytest.mark.both_paths
def test_haug_tables(method):
    np.testing.assert_allclose(fd.price(*haug(), method=method), HAUG["value"], atol=1e-4, rtol=0)


def test_grid_and_series_agree_on_a_wide_book():
    rng, size = np.random.default_rng(0), len(HAUG)
    expiry, vol = np.exp(rng.uniform(-5, 1.5, size)), rng.uniform(0.08, 0.8, size)
    deviation = vol * np.sqrt(expiry)
    below, above = deviation * rng.uniform(0, 2, (2, size)) ** 2
    contract = fd.Barrier(
        100 * np.exp(deviation * rng.uniform(-1, 1, size)),
        expiry,
        rng.choice(["call", "put"], size),
        lower=100 * np.exp(-below - 0.7 * deviation),
        upper=100 * np.exp(above),
        knock=rng.choice(["in", "out"], size),
        rebate=3.0,
    )
    inputs = contract, fd.Market(100.0, *rng.uniform(0, 0.08, (2, size))), fd.BlackScholes(vol)
    exact = fd.price(*inputs, method=fd.ClosedForm())
    np.testing.assert_allclose(fd.price(*inputs, method=GRID), exact, atol=2e-4, rtol=0)


def test_crossed_expired_and_still():
    terms = {
        # A crossed knock-out, a crossed knock-in, two that expire now, and two with no vol.
        "knock": ["out", "in", "out", "in", "out", "out"],
        "lower": [0.5, 0.5, 0.1, 0.1, 0.1, 0.1],
        "upper": [9, 9, 9, 9, 9, 0.2 * np.exp(0.025)],
    }
    contract = fd.Barrier(0.15, [1, 1, 0, 0, 1, 1], rebate=0.03, **terms)
    model = fd.BlackScholes([0.3, 0.3, 0.3, 0.3, 0, 0])
    vanilla = references.black_scholes("call", 0.2, 0.15, 1.0, 0.3, 0.05)
    expected = [0.03, vanilla, 0.05, 0.03, 0.2 - 0.15 * np.exp(-0.05), 0.03 * np.exp(-0.025)]
    np.testing.assert_allclose(fd.price(contract, fd.Market(0.2, 0.05), model), expected, atol=1e-8)


def by_convolution(sign, lower, upper, dates, cash):
    """A dated knock-out struck at 100, by the midpoint rule on cells that end at the barriers."""
    edges = np.linspace(np.log(lower), np.log(upper), 1501)
    logs, deviation = (edges[1:] + edges[:-1]) / 2, 0.3 * np.sqrt(0.5 / dates)

    def earlier(spots, values, drop):
        mean = np.log(spots)[:, None] + 0.05 * 0.5 / dates - deviation**2 / 2
        chances = np.diff(norm.cdf((np.log(np.exp(edges) + drop) - mean) / deviation), axis=1)
        return np.exp(-0.05 * 0.5 / dates) * (chances @ values + 2.0 * (1 - chances.sum(1)))

    values = np.maximum(sign * (np.exp(logs) - 100), 0)
    for date in range(dates, 1, -1):
        values = earlier(np.exp(logs), values, cash * (2 * date == dates))
    return earlier(np.array([100.0]), values, cash * (dates == 2))[0]


def mixed(kind="call", exercise="european", dates=0, cash=0.0, rate=0.05, q=0.0, **terms):
    """Half a year at 30% vol, with one structure for every case so that it compiles once."""
    count = np.arange(1, 9)
    times = np.where(count <= np.c_[dates], 0.5 * count / np.maximum(np.c_[dates], 1), 0.0)
    rows = {"lower": 0.0, "upper": np.inf, "knock": "out", "rebate": 0.0} | terms
    contract = fd.Barrier(100.0, 0.5, kind, exercise, monitoring_times=times, **rows)
    market = fd.Market(100.0, rate, q, fd.Dividends([0.25], np.c_[cash]))
    return contract, market, fd.BlackScholes(0.3)


def test_dates_and_dividends_against_convolution():
    signs, dates, cash = [1, -1, 1, -1], [2, 4, 8, 6], [3.0, 0.0, 2.0, 4.0]
    terms = {"lower": 85.0, "upper": 125.0, "rebate": 2.0}
    inputs = mixed(["call", "put"] * 2, dates=dates, cash=cash, **terms)
    expected = [
        by_convolution(s, 85, 125, *case) for s, *case in zip(signs, dates, cash, strict=True)
    ]
    np.testing.assert_allclose(fd.price(*inputs), expected, atol=5e-5, rtol=0)


@pytest.mark.slow
def test_simulation_agrees_with_dividends_and_dates():
    terms = {"lower": [90, 0, 85, 85], "upper": [np.inf, 115, 125, 125], "rebate": 2.0}
    inputs = mixed(dates=[0, 0, 4, 0], cash=3.0, knock=["out", "in", "in", "out"], **terms)
    sampled = fd.sample_price(*inputs, method=fd.MonteCarlo(jax.random.key(0), paths=60_000))
    assert np.all(np.abs(sampled.price - fd.price(*inputs)) < 3.5 * sampled.standard_error)
    assert np.all(sampled.standard_error < 0.05)


@pytest.mark.both_paths
def test_americans():
    def american(kind, spot, dividend_yield):
        option = references.option(kind, 100, references.american_exercise(365))
        # A year at half the rates and variance is the same as half a year.
        process = references.process(spot, 0.3 / np.sqrt(2), 0.025, dividend_yield / 2)
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        return option.NPV()

    # Haug (2001): by reflection, a down-and-in call is a multiple of an American at B^2 / S.
    knock_in = (100 / 90) ** (1 - 2 * (0.05 - 0.08) / 0.09) * american("call", 81, 0.08)
    # A call without dividends is exercised only at the barrier, which makes that its rebate.
    at_barrier = fd.Barrier(100.0, 0.5, upper=120.0, rebate=20.0)
    capped = fd.price(at_barrier, fd.Market(100.0, 0.05), fd.BlackScholes(0.3))
    # A put is exercised long before the spot falls to 40.
    expected = [knock_in, capped, american("put", 100, 0.0)]
    terms = {"lower": [90, 0, 40], "upper": [np.inf, 120, np.inf], "knock": ["in", "out", "out"]}
    inputs = mixed(["call", "call", "put"], "american", q=[0.08, 0, 0], **terms)
    np.testing.assert_allclose(fd.price(*inputs), expected, atol=1e-4, rtol=0)


@pytest.mark.thorough
def test_the_exercise_boundary_is_found_next_to_a_barrier():
    setting = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)
    put = fd.solve(fd.Vanilla(100.0, 0.5, "put", "american"), *setting)
    # The put is exercised before it can fall to 78.
    knocked = fd.solve(fd.Barrier(100.0, 0.5, "put", "american", lower=78.0), *setting)
    expected = np.interp(knocked.times[:-9], put.times, put.boundary)
    np.testing.assert_allclose(knocked.boundary[:-9], expected, atol=0.2)


def test_local_vol_against_reflection_in_a_normal_model():
    def call(spot):
        z = (spot - 100) / 20
        return 20 * (z * norm.cdf(z) + norm.pdf(z))

    lower = np.array([70.0, 85.0, 99.0])
    model = fd.LocalVol(lambda spot, time: 20 / spot)
    prices = fd.price(fd.Barrier(100.0, 1.0, lower=lower), fd.Market(100.0), model)
    np.testing.assert_allclose(prices, call(100) - call(2 * lower - 100), atol=2e-5, rtol=0)


def test_greeks_stay_smooth_up_to_the_barrier():
    spots = np.array([100, 110, 117, 119, 119.9, 119.999, 120, 125])
    contract = fd.Barrier(100.0, 0.6, upper=120.0, rebate=1.0)
    found = fd.greeks(contract, fd.Market(spots, 0.05), fd.BlackScholes(0.25), method=GRID)

    def exact(spot=0.0, days=0, vol=0.0, rate=0.0):
        terms = 100.0, 120.0, 219 + days, 0.25 + vol, 0.05 + rate, 1.0
        return np.array([references.up_and_out_call(s + spot, *terms) for s in spots[:-2]])

    for name, expected, tolerance in [
        ("delta", (exact(5e-4) - exact(-5e-4)) / 1e-3, 1e-5),
        ("gamma", (exact(5e-4) - 2 * exact() + exact(-5e-4)) / 25e-8, 1e-5),
        ("theta", (exact(days=-1) - exact(days=1)) * 365 / 2, 1e-3),
        ("vega", (exact(vol=1e-5) - exact(vol=-1e-5)) / 2e-5, 1e-3),
        ("rho", (exact(rate=1e-5) - exact(rate=-1e-5)) / 2e-5, 1e-3),
    ]:
        np.testing.assert_allclose(getattr(found, name)[:-2], expected, atol=tolerance, rtol=0)
        assert not np.any(getattr(found, name)[-2:])


@pytest.mark.parametrize("method", [fd.ClosedForm(), GRID])
def test_slope_in_the_barrier(method):
    def price(upper):
        contract = fd.Barrier(100.0, 0.6, upper=upper, rebate=1.0)
        return fd.price(contract, fd.Market(105.0, 0.05), fd.BlackScholes(0.25), method=method)

    up, down = (
        references.up_and_out_call(105.0, 100.0, 120 + h, 219, 0.25, 0.05, 1.0)
        for h in (1e-3, -1e-3)
    )
    assert jax.grad(price)(120.0) == pytest.approx((up - down) / 2e-3, abs=1e-5)


def test_solution_ends_on_the_barrier():
    contract = fd.Barrier(100.0, 0.6, upper=120.0, rebate=1.0)
    found = fd.solve(contract, fd.Market(105.0, 0.05), fd.BlackScholes(0.25))
    exact = references.up_and_out_call(105.0, 100.0, 120.0, 219, 0.25, 0.05, 1.0)
    assert abs(found.price - exact) < found.error < 1e-3
    np.testing.assert_allclose(found.spots[:, -1], 120.0)
    np.testing.assert_allclose(found.values[:-1, -1], 1.0)
    assert np.interp(105.0, found.spots[0], found.values[0]) == pytest.approx(exact, abs=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="needs lower, upper or both"):
        fd.Barrier(100.0, 1.0)
    with pytest.raises(ValueError, match=r"below upper, got 120\.0 and 110\.0 at index 1"):
        fd.Barrier(100.0, 1.0, lower=[90, 120], upper=110)
