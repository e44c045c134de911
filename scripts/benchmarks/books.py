"""Seeded books of American options on a spot of 100, and their QuantLib twins."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

import jaxfd as fd

TODAY, DAY_COUNT = ql.Date(2, 1, 2024), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY

Engine = Callable[[Any, Any], Any]
"""From a QuantLib process and dividend schedule to a pricing engine."""


@dataclass(frozen=True)
class Book:
    kind: np.ndarray
    strike: np.ndarray
    days: np.ndarray
    vol: np.ndarray
    rate: np.ndarray
    dividend_yield: np.ndarray
    dividend_days: np.ndarray
    dividend_amounts: np.ndarray

    @staticmethod
    def drawn(size: int, cash: bool) -> "Book":
        """One week to two years, with either a yield or quarterly cash dividends."""
        rng = np.random.default_rng(int(cash))
        dates = rng.integers(1, 92, (size, 1)) + 91 * np.arange(8 * cash)
        return Book(
            kind=rng.choice(["call", "put"], size),
            strike=rng.uniform(70, 130, size),
            days=rng.integers(7, 729, size),
            vol=rng.uniform(0.1, 0.6, size),
            rate=rng.uniform(0.005, 0.08, size),
            dividend_yield=rng.uniform(0, 0.05, size) * (not cash),
            dividend_days=dates,
            dividend_amounts=rng.uniform(0.2, 1.5, (size, 1)) * np.ones_like(dates),
        )

    def __len__(self) -> int:
        return len(self.strike)

    def head(self, count: int) -> "Book":
        return Book(*(field[:count] for field in vars(self).values()))

    def inputs(self) -> tuple[fd.Vanilla, fd.Market, fd.BlackScholes]:
        cash = fd.Dividends(self.dividend_days / 365, self.dividend_amounts)
        return (
            fd.Vanilla(self.strike, self.days / 365, self.kind, "american"),
            fd.Market(100.0, self.rate, self.dividend_yield, cash if cash.times.size else None),
            fd.BlackScholes(self.vol),
        )

    def twin(self, row: int) -> tuple[Any, Any, Any]:
        """A QuantLib option, its process and its dividends."""
        curves = (
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate[row], DAY_COUNT))
            for rate in (self.dividend_yield, self.rate)
        )
        vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), self.vol[row], DAY_COUNT)
        spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
        process = ql.BlackScholesMertonProcess(spot, *curves, ql.BlackVolTermStructureHandle(vol))
        side = ql.Option.Call if self.kind[row] == "call" else ql.Option.Put
        exercise = ql.AmericanExercise(TODAY, TODAY + int(self.days[row]))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, self.strike[row]), exercise)
        paid = self.dividend_days[row] <= self.days[row]
        dates = [TODAY + int(day) for day in self.dividend_days[row, paid]]
        return option, process, ql.DividendVector(dates, self.dividend_amounts[row, paid].tolist())

    def quantlib_pricer(self, engine: Engine) -> Callable[[], np.ndarray]:
        """A function that reprices the book; building the objects is left out of its time."""
        options = []
        for row in range(len(self)):
            option, process, dividends = self.twin(row)
            option.setPricingEngine(engine(process, dividends))
            options.append(option)

        def reprice() -> np.ndarray:
            for option in options:
                option.recalculate()
            return np.array([option.NPV() for option in options])

        return reprice


def grid_engine(steps: int, nodes: int) -> Engine:
    return lambda process, cash: ql.FdBlackScholesVanillaEngine(process, cash, steps, nodes)


def integral_engine(scheme: str) -> Engine:
    settings = getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()
    return lambda process, _: ql.QdFpAmericanEngine(process, settings)
