"""Local vols fitted to made-up chains of the size of SPX's and SPY's."""

import time
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxfd as fd
from benchmarks.timing import duration, timed

_HESTON = fd.Heston(v0=0.015, kappa=2.5, theta=0.04, vol_of_vol=0.7, correlation=-0.7)


class Shape(NamedTuple):
    """The arguments of `made_up`."""

    spot: float
    days: np.ndarray
    strikes: int
    exercise: str
    tick: float


def _days(expiries: int) -> np.ndarray:
    return np.arange(expiries) + np.geomspace(1, 800, expiries).round()


SHAPES = {
    "SPX": Shape(4500.0, _days(58), 150, "european", 0.05),
    "SPY": Shape(450.0, _days(30), 96, "american", 0.01),
}


def made_up(
    spot: float, days: np.ndarray, strikes: int, exercise: str, tick: float
) -> pl.DataFrame:
    """Each option is priced at Heston's vol for its strike; an American has quarterly dividends."""
    years = days[:, None] / 365
    strike = (spot * np.exp(np.linspace(-3.2, 1.3, strikes) * 0.17 * np.sqrt(years))).round(2)
    market, calls = fd.Market(spot, 0.05, 0.002), fd.Vanilla(strike, years)
    model = fd.BlackScholes(fd.implied_vol(fd.price(calls, market, _HESTON), calls, market).vol)
    if exercise == "american":
        dividends = fd.Dividends((41 + 91 * np.arange(9)) / 365, np.full(9, 0.0035 * spot))
        market = fd.Market(spot, 0.05, 0.002, dividends)
    kind = np.array(["call", "put"])[:, None, None]
    mid = np.asarray(fd.price(fd.Vanilla(strike, years, kind, exercise), market, model))
    half = tick / 2 + 0.004 * mid
    columns = {"days": days[:, None], "strike": strike, "kind": kind}
    columns |= {
        "bid": tick * np.round((mid - half) / tick),
        "ask": tick * np.round((mid + half) / tick),
    }
    return pl.DataFrame(
        {name: np.broadcast_to(x, mid.shape).ravel() for name, x in columns.items()}
    )


def figures() -> dict[str, str]:
    """The refit is to quotes of an hour later, after the spot has risen by 0.2%."""
    found = {}
    for spot, days, strikes, exercise, tick in SHAPES.values():
        smiles = []
        for level, left in [(spot, days), (1.002 * spot, days - 1 / 24)]:
            frame, began = made_up(level, left, strikes, exercise, tick), time.perf_counter()
            smiles.append(fd.read_smiles(frame, spot=level, exercise=exercise))
            reading = time.perf_counter() - began
        fit = timed(lambda first=smiles[0]: first.calibrate("local-vol"), 1)
        refit = timed(lambda later=smiles[1], last=fit.result: later.calibrate(last.model), 0)
        inside = np.mean(fit.result.residuals == 0)
        found[f"local vol on {len(fit.result.residuals):,} {exercise.title()} quotes"] = (
            f"{duration(fit.warm)}, with {inside:.1%} inside; {duration(refit.warm)} to refit, "
            f"and {duration(reading)} for `read_smiles`"
        )
    return found
