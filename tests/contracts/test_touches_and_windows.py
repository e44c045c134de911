"""Touches, barriers with a window, and exercise that starts late."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
import references
from references import TODAY, european_exercise, valued

MARKET, MODEL, GRID = fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(0.25), fd.FiniteDifference()
PROCESS = references.process(100.0, 0.25, 0.05, 0.02)


def one_touch(kind, level, at_expiry):
    exercise = ql.AmericanExercise(TODAY, TODAY + 365, at_expiry)
    priced = references.option(kind, level, exercise, ql.CashOrNothingPayoff, 100.0)
    return valued(priced, ql.AnalyticDigitalAmericanEngine(PROCESS))


def double_no_touch(lower, upper):
    payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 100.0)
    terms = ql.DoubleBarrier.KnockOut, lower, upper, 0.0, payoff, european_exercise(365)
    return valued(ql.DoubleBarrierOption(*terms), ql.AnalyticDoubleBarrierBinaryEngine(PROCESS))


@pytest.mark.parametrize(("method", "error"), [(fd.ClosedForm(), 1e-8), (GRID, 1e-3)])
def test_touches_match_quantlib(method, error):
    lower, upper = [85.0, 0.0, 85.0, 80.0, 80.0], [np.inf, 120.0, np.inf, 125.0, 125.0]
    knock, paid = ["in", "in", "out", "out", "in"], ["touch", *["expiry"] * 4]
    found = fd.price(fd.Touch(1.0, lower, upper, knock, 100.0, paid), MARKET, MODEL, method=method)
    cash, neither = 100 * np.exp(-0.05), double_no_touch(80.0, 125.0)
    singles = [one_touch("put", 85.0, False), one_touch("call", 120.0, True)]
    expected = [*singles, cash - one_touch("put", 85.0, True), neither, cash - neither]
    np.testing.assert_allclose(found, expected, atol=error)


def test_a_touch_that_has_happened_is_cash():
    touched = fd.Touch(1.0, 101.0, None, ["in", "in", "out"], 5.0, ["touch", "expiry", "expiry"])
    np.testing.assert_allclose(fd.price(touched, MARKET, MODEL), [5.0, 5 * np.exp(-0.05), 0.0])


def with_a_late_window(strike, lower, start):
    """A down-and-out call is Merton's formula when the window opens, averaged over the spot."""
    z = np.linspace(-8.0, 8.0, 8001)
    spots = 100 * np.exp((0.03 - 0.25**2 / 2) * start + 0.25 * np.sqrt(start) * z)

    def call(spot):
        return references.black_scholes("call", spot, strike, 1 - start, 0.25, 0.05, 0.02)

    image = (lower / spots) ** (2 * 0.03 / 0.25**2 - 1) * call(lower**2 / spots)
    values = np.where(spots > lower, call(spots) - image, 0.0)
    return np.exp(-0.05 * start) * np.trapezoid(values * np.exp(-z * z / 2), z) / np.sqrt(2 * np.pi)


def test_windows_match_the_formulas():
    starts, ends, lower = np.array([0.0, 0.0, 0.4, 0.1]), [0.4, 0.02, 1.0, 2.0], [90, 97, 90, 104]
    both = fd.Barrier(105.0, 1.0, lower=lower, knock=[["out"], ["in"]], window=(starts, ends))
    out, knocked_in = fd.price(both, MARKET, MODEL)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 105.0), european_exercise(365)
    early = ql.PartialTimeBarrierOption(
        ql.Barrier.DownOut, ql.PartialBarrier.Start, 90.0, 0.0, TODAY + 146, *terms
    )
    expected = [valued(early, ql.AnalyticPartialTimeBarrierOptionEngine(PROCESS))]
    expected += [with_a_late_window(105.0, 90.0, 0.4), with_a_late_window(105.0, 104.0, 0.1)]
    np.testing.assert_allclose(out[np.array([0, 2, 3])], expected, atol=1e-3)
    whole = references.black_scholes("call", 100.0, 105.0, 1.0, 0.25, 0.05, 0.02)
    np.testing.assert_allclose(out + knocked_in, whole, atol=1e-3)


def test_late_exercise_is_an_american_averaged_over_the_spot_on_its_first_day():
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    spots = 100 * np.exp((0.03 - 0.25**2 / 2) * 0.6 + 0.25 * np.sqrt(0.6) * z[abs(z) < 7])
    then = [references.american("put", spot, 120.0, 146, 0.25, 0.05, 0.02) for spot in spots]
    expected = np.exp(-0.03) * weights[abs(z) < 7] @ then / weights.sum()
    put = fd.Vanilla(120.0, 1.0, "put", "american", exercise_from=[0.6, 0.0, 1.0])
    late, usual, never = fd.price(put, MARKET, MODEL)
    assert late == pytest.approx(expected, abs=1e-3)
    assert usual == pytest.approx(
        references.american("put", 100, 120, 365, 0.25, 0.05, 0.02), abs=1e-3
    )
    european = references.black_scholes("put", 100.0, 120.0, 1.0, 0.25, 0.05, 0.02)
    assert never == pytest.approx(european, abs=1e-3)
    deep = fd.Vanilla(200.0, 1.0, "put", "american", exercise_from=[0.5, 0.5, 0.5])
    assert fd.price(deep, MARKET, MODEL)[0] < 99


@pytest.mark.slow
def test_simulation_keeps_to_windows_and_late_exercise():
    key = jax.random.key(0)
    barrier = fd.Barrier(105.0, 1.0, lower=90.0, window=(0.4, 1.0))
    sampled = fd.sample_price(barrier, MARKET, MODEL, method=fd.MonteCarlo(key))
    assert abs(sampled.price - with_a_late_window(105.0, 90.0, 0.4)) < 4 * sampled.standard_error
    put = fd.Vanilla(150.0, 1.0, "put", "american", exercise_from=0.6)
    found = fd.price(put, MARKET, MODEL, method=fd.LongstaffSchwartz(key))
    assert found == pytest.approx(float(fd.price(put, MARKET, MODEL)), abs=0.15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.Touch(1.0), "needs lower, upper or both"),
        (lambda: fd.Touch(1.0, 90.0, knock="out", paid="touch"), "a no-touch is paid at expiry"),
        (lambda: fd.Barrier(100.0, 1.0, lower=90.0, window=(0.6, 0.4)), "before its end"),
        (lambda: fd.Barrier(100.0, 1.0, lower=90.0, window=(1.5, 2.0)), "before expiry"),
        (lambda: fd.Barrier(100.0, 1.0, lower=90.0, window=0.5), r"window must be \(start, end\)"),
        (lambda: fd.Vanilla(100.0, 1.0, "put", "american", exercise_from=2.0), "no later than"),
        (lambda: fd.Vanilla(100.0, 1.0, exercise_from=0.5), "unless exercise is early"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
