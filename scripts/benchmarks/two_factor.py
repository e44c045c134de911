"""Heston Americans and two assets, on the ADI grid."""

import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks.books import DAY_COUNT, TODAY
from benchmarks.timing import Comparison, Run, rms, timed

_SPOTS = np.array([8.0, 9.0, 10.0, 11.0, 12.0])
_IKONEN_TOIVANEN = np.array([2.0, 1.10763, 0.520038, 0.213681, 0.082046])
_HESTON = 0.0625, 5.0, 0.16, 0.9, 0.1


def _curve(rate: float, day_count: ql.DayCounter) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, day_count))


def _heston_peer(spot: float) -> float:
    curves = _curve(0.1, ql.Actual360()), _curve(0.0, ql.Actual360())
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *_HESTON)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 10.0)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 90))
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), 400, 200, 100))
    return option.NPV()


def _max_call_peer(engine: str) -> float:
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAY_COUNT)
    )
    curves = _curve(0.1, DAY_COUNT), _curve(0.05, DAY_COUNT)
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *curves, vol)
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 365))
    grid = ql.Fd2dBlackScholesVanillaEngine(asset, asset, 0.3, 400, 400, 400)
    option.setPricingEngine(grid if engine == "grid" else ql.StulzEngine(asset, asset, 0.3))
    return option.NPV()


def comparisons() -> list[Comparison]:
    puts = fd.Vanilla(10.0, 0.25, "put", "american"), fd.Market(_SPOTS, 0.1), fd.Heston(*_HESTON)
    call = (
        fd.TwoAsset(100.0, 1.0, payoff="max"),
        fd.TwoAssetMarket(100.0, 0.05, 0.1),
        fd.TwoAssetBlackScholes(0.2, 0.3),
    )
    tasks = {
        "five American puts under Heston": (
            puts,
            _IKONEN_TOIVANEN,
            "400 x 200 x 100",
            lambda: np.array([_heston_peer(spot) for spot in _SPOTS]),
        ),
        "a call on the larger of two assets": (
            call,
            _max_call_peer("formula"),
            "400 x 400 x 400",
            lambda: _max_call_peer("grid"),
        ),
    }
    rows = []
    for task, (inputs, exact, grid, peer) in tasks.items():
        count, (prices, first, warm) = np.size(exact), timed(lambda x=inputs: fd.price(*x))
        ours = Run("`FiniteDifference()`", warm / count, rms(prices - exact), first - warm)
        prices, *seconds = timed(peer, repeats=1)
        theirs = Run(f"QuantLib grid, {grid}", min(seconds) / count, rms(prices - exact))
        rows.append(Comparison(task, ours, theirs))
    return rows
