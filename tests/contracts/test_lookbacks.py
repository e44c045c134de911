"""Lookbacks, against QuantLib's formulas and a simulation in NumPy."""

import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references

MODEL, KINDS = fd.BlackScholes(0.3), ["call", "put"]
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}


def formula(kind, strike, extreme, dividend_yield=0.02, days=365):
    process = references.process(100.0, 0.3, 0.05, dividend_yield)
    exercise = references.european_exercise(days)
    if strike is None:
        priced = ql.ContinuousFloatingLookbackOption(
            extreme, ql.FloatingTypePayoff(SIDES[kind]), exercise
        )
        return references.valued(priced, ql.AnalyticContinuousFloatingLookbackEngine(process))
    payoff = ql.PlainVanillaPayoff(SIDES[kind], strike)
    priced = ql.ContinuousFixedLookbackOption(extreme, payoff, exercise)
    return references.valued(priced, ql.AnalyticContinuousFixedLookbackEngine(process))


@pytest.mark.parametrize(
    ("method", "error"),
    [(fd.ClosedForm(), 1e-9), pytest.param(fd.FiniteDifference(), 1e-4, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    ("strikes", "extremes"),
    [(None, [100.0, 100.0]), (None, [85.0, 120.0]), ([90, 80], [100, 100]), ([125, 95], [110, 88])],
)
def test_continuous_ones_match_quantlib(method, error, strikes, extremes):
    market = fd.Market(100.0, 0.05, 0.02)
    found = fd.price(fd.Lookback(1.0, KINDS, strikes, extremes), market, MODEL, method=method)
    expected = list(map(formula, KINDS, strikes or [None] * 2, extremes))
    np.testing.assert_allclose(found, expected, atol=error)


def test_the_formula_holds_where_the_carry_is_zero():
    found = fd.price(
        fd.Lookback(1.0, KINDS, None, [100.0] * 2), fd.Market(100.0, 0.05, 0.05), MODEL
    )
    around = [[formula(kind, None, 100.0, 0.05 + x) for kind in KINDS] for x in (-1e-5, 1e-5)]
    np.testing.assert_allclose(found, np.mean(around, axis=0), atol=1e-7)


@pytest.mark.thorough
def test_one_solve_serves_every_level_under_heston():
    """Its variance is all but constant, so the formula holds."""
    market, options = fd.Market(100.0, 0.05, 0.02), fd.Lookback(1.0, KINDS, None, [93.0, 100.0])
    found = fd.price(options, market, fd.Heston(0.09, 1.0, 0.09, 1e-4, 0.0))
    np.testing.assert_allclose(found, fd.price(options, market, MODEL), atol=3e-4, rtol=0)


@pytest.mark.slow
def test_a_daily_one_under_heston_has_the_slope_of_a_one_touch():
    """The two are solved on different grids."""
    market, model = fd.Market(100.0, 0.04, 0.01), fd.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
    days = np.arange(1, 127) / 252
    low, high = fd.price(fd.Lookback(0.5, "call", [111.95, 112.05], None, days), market, model)
    touch = fd.price(fd.Touch(0.5, upper=112.0, monitoring_times=days), market, model)
    np.testing.assert_allclose((low - high) / 0.1, touch, atol=1e-4, rtol=0)


def test_dated_ones_match_a_simulation():
    """Both are under way: one with the spot short of its extreme, and one with it beyond."""
    times, extremes = np.array([0.02, 0.3, 0.7]), np.array([108.0, 93.0])
    steps = np.diff([0.0, *times, 1.0])
    shocks = np.random.default_rng(0).standard_normal((1_000_000, 4))
    spots = 100 * np.exp(
        np.cumsum(-0.015 * steps + 0.3 * np.sqrt(steps) * np.r_[shocks, -shocks], 1)
    )
    highest = np.maximum(spots[:, :3].max(1)[:, None], extremes)
    paid = np.exp(-0.05) * np.maximum(highest - spots[:, 3:], 0.0)
    found = fd.price(
        fd.Lookback(1.0, "put", None, extremes, times), fd.Market(100, 0.05, 0.02), MODEL
    )
    assert (np.abs(found - paid.mean(0)) < 4 * paid.std(0) / np.sqrt(len(paid))).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [fd.ClosedForm(), fd.FiniteDifference()])
def test_theta_holds_the_extreme_still(method):
    found = fd.greeks(fd.Lookback(1.0, "put"), fd.Market(100.0, 0.05, 0.02), MODEL, method=method)
    later, sooner = (formula("put", None, 100.0, days=days) for days in (366, 364))
    assert found.theta == pytest.approx((sooner - later) * 365 / 2, rel=2e-3)
    assert found.delta == pytest.approx(float(found.price) / 100, rel=1e-4)


def test_solve_says_that_there_is_no_one_grid():
    with pytest.raises(ValueError, match="a Lookback is priced on many grids"):
        fd.solve(fd.Lookback(1.0), fd.Market(100.0), MODEL)
