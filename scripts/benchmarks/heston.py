"""Heston fitted to the DAX smile of 5 July 2002, by jaxfd and by QuantLib.

The vols are Sepp's, read second-hand from QuantLib's test suite, and QuantLib is set up as there.
"""

import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks.timing import Comparison, Run

DAX = Path(__file__).parent / "data" / "dax_2002_07_05_sepp.csv"
START = {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "vol_of_vol": 0.5, "correlation": -0.5}

Fitter = Callable[[], tuple[float, float]]
"""Fits from `START`, and returns the seconds taken and the squared error in vol points."""


def _curve(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days, first = np.unique(table["days"], return_index=True)
    return days, table["zero_rate_at_days"][first]


def inputs(table: np.ndarray) -> tuple[fd.Vanilla, fd.Market]:
    days, rates = _curve(table)
    market = fd.Market(table["spot"][0], fd.ZeroCurve(days / 365, rates))
    return fd.Vanilla(table["strike"], table["days_rounded_to_weeks"] / 365), market


def _jaxfd(table: np.ndarray) -> Fitter:
    contract, market = inputs(table)

    def fit() -> tuple[float, float]:
        began = time.perf_counter()
        quotes = fd.Quotes(contract, vol=table["implied_vol"])
        residuals = jax.block_until_ready(
            fd.calibrate(fd.Heston(**START), quotes, market).residuals
        )
        return time.perf_counter() - began, float(np.sum((100 * residuals) ** 2))

    return fit


def quantlib_fit(
    table: np.ndarray, vols: np.ndarray, start: list[float]
) -> tuple[ql.HestonModel, float, float]:
    """The fitted model, the seconds that the search took, and the squared error in vol points."""
    today, count, spot = (
        ql.Settings.instance().evaluationDate,
        ql.Actual365Fixed(),
        table["spot"][0],
    )
    days, rates = _curve(table)
    curve = ql.ZeroCurve([today + int(day) for day in (0, *days)], [rates[0], *rates], count)
    rate = ql.YieldTermStructureHandle(curve)
    income = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count))

    process = ql.HestonProcess(rate, income, ql.makeQuoteHandle(spot), *start)
    model = ql.HestonModel(process)
    engine = ql.AnalyticHestonEngine(model, 64)
    helpers = [
        ql.HestonModelHelper(
            ql.Period(int(row["days_rounded_to_weeks"]), ql.Days),
            ql.NullCalendar(),
            spot,
            row["strike"],
            ql.makeQuoteHandle(vol),
            rate,
            income,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        for row, vol in zip(table, vols, strict=True)
    ]
    for helper in helpers:
        helper.setPricingEngine(engine)
    began = time.perf_counter()
    search = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, search, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    seconds = time.perf_counter() - began
    return model, seconds, sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def comparisons() -> list[Comparison]:
    """The fastest of warm fits taken in turns; the error is the sum of squares."""
    table = np.genfromtxt(DAX, delimiter=",", names=True)
    ours = _jaxfd(table)

    def theirs() -> tuple[float, float]:
        return quantlib_fit(table, table["implied_vol"], list(START.values()))[1:]

    (first, our_error), (_, their_error) = ours(), theirs()
    rounds = [(ours()[0], theirs()[0]) for _ in range(9)]
    our_seconds, their_seconds = map(min, zip(*rounds, strict=True))
    return [
        Comparison(
            "Heston on 104 DAX vols",
            Run("`calibrate`", our_seconds, our_error, first - our_seconds),
            Run("QuantLib Levenberg-Marquardt", their_seconds, their_error),
        )
    ]
