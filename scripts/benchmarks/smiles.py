"""Many options on one market and model, Americans on a real market, and daily dates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks.books import DAY_COUNT, TODAY, Book
from benchmarks.timing import Comparison, Run, duration, in_turns, rms, timed

_GRID = fd.FiniteDifference()
_FLAT, _HESTON = fd.Market(100.0, 0.05, 0.02), (0.04, 1.5, 0.05, 0.6, -0.7)
_CURVE_DAYS, _CURVE = [30, 91, 182, 365, 730, 1095], [0.053, 0.052, 0.049, 0.045, 0.041, 0.04]
_RATES, _BORROW = fd.ZeroCurve(np.array(_CURVE_DAYS) / 365, _CURVE), 0.005
_DAYS, _SPOTS = [0, 365, 730], [60.0, 80.0, 100.0, 120.0, 150.0]
_VOLS = np.outer([1.0, 1.1, 1.0], [0.35, 0.28, 0.22, 0.19, 0.18])
_LOCAL_VOL = fd.LocalVol(times=np.array(_DAYS) / 365, spots=_SPOTS, vols=_VOLS)
# So many options of each task are checked, and priced by the peer.
_SAMPLE = 12


def _chain(days: Any, strikes: int, exercise: str) -> fd.Vanilla:
    terms = np.meshgrid(np.linspace(70, 130, strikes), np.asarray(days) / 365, ["call", "put"])
    return fd.Vanilla(*(x.ravel() for x in terms), exercise)


def _flat_curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _peer_prices(options: fd.Vanilla, engine: Callable[[int], Any]) -> np.ndarray:
    prices = []
    for row, (strike, expiry, sign) in enumerate(
        np.broadcast(options.strike, options.expiry, options.sign)
    ):
        last = TODAY + round(365 * expiry)
        american = options.is_american.all()
        exercise = ql.AmericanExercise(TODAY, last) if american else ql.EuropeanExercise(last)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise)
        option.setPricingEngine(engine(row))
        prices.append(option.NPV())
    return np.array(prices)


def _local_vol_engine(_: int) -> Any:
    vols = ql.Matrix(_VOLS.T.tolist())
    surface = ql.FixedLocalVolSurface(TODAY, [x / 365 for x in _DAYS], _SPOTS, vols, DAY_COUNT)
    surface.enableExtrapolation()
    guide = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.35, DAY_COUNT)
    )
    process = ql.GeneralizedBlackScholesProcess(
        ql.makeQuoteHandle(100.0),
        *map(_flat_curve, (0.02, 0.05)),
        guide,
        ql.LocalVolTermStructureHandle(surface),
    )
    return ql.FdBlackScholesVanillaEngine(process, 800, 1600, 2, ql.FdmSchemeDesc.Douglas(), True)


def _heston_engine(_: int) -> Any:
    curves = map(_flat_curve, (0.05, 0.02))
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(100.0), *_HESTON)
    return ql.FdHestonVanillaEngine(ql.HestonModel(process), 400, 200, 100)


def _real_book() -> tuple[Book, tuple[fd.Vanilla, fd.Market, fd.BlackScholes]]:
    contract, market, model = (book := Book.drawn(1024, True)).inputs()
    return book, (contract, fd.Market(100.0, _RATES, _BORROW, market.dividends), model)


def _real_engine(book: Book, rows: np.ndarray) -> Callable[[int], Any]:
    dates = [TODAY + day for day in (0, *_CURVE_DAYS)]
    rates = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [_CURVE[0], *_CURVE], DAY_COUNT))

    def engine(row: int) -> Any:
        _, flat, dividends = book.twin(rows[row])
        vol, spot = flat.blackVolatility(), ql.makeQuoteHandle(100.0)
        process = ql.BlackScholesMertonProcess(spot, _flat_curve(_BORROW), rates, vol)
        return ql.FdBlackScholesVanillaEngine(process, dividends, 1600, 1600)

    return engine


def _compared(
    task: str, inputs: tuple, fine: fd.Method, peer: str, engine: Callable[[int], Any]
) -> Comparison:
    prices, first, warm = timed(lambda: fd.price(*inputs))
    rows = _sampled(len(prices))
    some = [x[rows] if x.shape else x for x in inputs]
    exact = fd.price(*some, method=fine)
    ours = Run("`method=None`", warm / len(prices), rms(prices[rows] - exact), first - warm)
    theirs, seconds, _ = timed(lambda: _peer_prices(some[0], engine), 0)
    return Comparison(
        task, ours, Run(f"QuantLib grid, {peer}", seconds / _SAMPLE, rms(theirs - exact))
    )


def _sampled(count: int) -> np.ndarray:
    return np.random.default_rng(0).choice(count, _SAMPLE, replace=False)


def _europeans() -> tuple:
    return (
        _chain(np.arange(40) + np.geomspace(7, 690, 40).round(), 100, "european"),
        _FLAT,
        _LOCAL_VOL,
    )


def _americans(model: fd.Model) -> tuple:
    return _chain([30, 91, 182, 365], 50, "american"), _FLAT, model


def comparisons() -> list[Comparison]:
    fine, (book, real) = fd.FiniteDifference(nodes=1536, steps=384), _real_book()
    tasks = {
        "8,000 Europeans under one local vol": (
            _europeans(),
            fine,
            "800 x 1600",
            _local_vol_engine,
        ),
        "400 Americans under one local vol": (
            _americans(_LOCAL_VOL),
            fine,
            "800 x 1600",
            _local_vol_engine,
        ),
        "400 Americans under one Heston": (
            _americans(fd.Heston(*_HESTON)),
            fd.FiniteDifference(nodes=480, steps=168),
            "400 x 200 x 100",
            _heston_engine,
        ),
        "dividend book, with a curve and a borrow yield": (
            real,
            fine,
            "1600 x 1600",
            _real_engine(book, _sampled(len(book))),
        ),
    }
    return [_compared(task, *rest) for task, rest in tasks.items()]


def _ratio(work: Callable[[], Any], unit: Callable[[], Any], rounds: int = 5) -> float:
    first, second = in_turns(work, unit, rounds=rounds)
    return first.warm / second.warm


def figures() -> dict[str, str]:
    heston, europeans, local = fd.Heston(*_HESTON), _europeans(), _americans(_LOCAL_VOL)
    (chain, *others), (book, real) = _americans(heston), _real_book()
    flat, quotes = book.inputs(), fd.price(*real)
    greeks = timed(lambda: fd.greeks(*europeans).vega, 2)
    singles = 40 * _ratio(
        lambda: fd.price(chain, *others),
        lambda: fd.price(chain[np.linspace(0, 399, 40).astype(int)], *others, method=_GRID),
    )
    gain = _ratio(lambda: fd.price(*local, method=_GRID), lambda: fd.price(*local))
    dearer = _ratio(lambda: fd.price(*real), lambda: fd.price(*flat), 15)
    vols = _ratio(lambda: fd.implied_vol(quotes, *real[:2]).vol, lambda: fd.price(*real))
    days = np.arange(1, 757) / 252
    note = fd.Autocallable(days[62::63], 100.0, 1.0, 0.02, 0.8, 0.7, monitoring_times=days)
    hedge = timed(lambda: fd.greeks(note, _FLAT, heston, only=["delta", "gamma"]).gamma, 2)
    lookback = fd.Lookback(0.5, "put", monitoring_times=days[:126])
    return {
        "`greeks` of the 8,000 Europeans": f"{duration(greeks.warm)} for the first seven",
        "the 400 Americans under one Heston": f"{singles:.1f} single options",
        "the 400 under one local vol, by `FiniteDifference()`": f"{gain:.1f} times as long",
        "the dividend book with a curve and a borrow yield": (
            f"{dearer:.2f} times as long as at flat rates; `implied_vol` takes {vols:.1f} prices"
        ),
        "a three-year note with a daily knock-in under Heston: price, delta and gamma": duration(
            hedge.warm
        ),
        "a six-month daily lookback under Heston": duration(
            timed(lambda: fd.price(lookback, _FLAT, heston), 2).warm
        ),
    }
