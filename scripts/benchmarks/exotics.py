"""An autocallable, jumps, SABR, and the matching of a stochastic local vol."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks.books import DAY_COUNT, TODAY
from benchmarks.timing import Comparison, Run, rms, timed

_STRIKES, _FINE = np.array([85.0, 100.0, 115.0]), fd.FiniteDifference(nodes=480, steps=200)
_SPOT = ql.QuoteHandle(ql.SimpleQuote(100.0))


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _autocallable() -> Comparison:
    note = fd.Autocallable(np.arange(1, 13) / 4, 100.0, 1.0, 0.02, 0.8, 0.65, memory=True)
    inputs = note, fd.Market(100.0, 0.04, 0.01), fd.BlackScholes(0.25)
    exact = fd.price(*inputs, method=fd.FiniteDifference(nodes=1536, steps=384))
    grid, wanted = fd.FiniteDifference(nodes=192, steps=48), ["delta", "gamma", "vega", "rho"]
    found, first, warm = timed(lambda: fd.greeks(*inputs, only=wanted, method=grid))
    paths = fd.MonteCarlo(jax.random.key(0), paths=2_000_000, steps=1)
    sampled = timed(lambda: fd.greeks(*inputs, only=wanted, method=paths), 2)
    error = float(fd.sample_price(*inputs, method=paths).standard_error)
    return Comparison(
        "an autocallable with four Greeks",
        Run("`greeks`, on 192 x 48", warm, abs(found.price - exact), first - warm),
        Run("`MonteCarlo`, 2e6 paths", sampled.warm, error),
    )


def _puts(task: str, inputs: tuple, label: str, engine: Callable[[], Any]) -> Comparison:
    contract, exact = inputs[0], fd.price(*inputs, method=_FINE)
    last = TODAY + round(365 * float(contract.expiry))
    exercise = (
        ql.AmericanExercise(TODAY, last) if contract.is_american else ql.EuropeanExercise(last)
    )

    def peer(strike: float) -> float:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        option.setPricingEngine(engine())
        return option.NPV()

    prices, first, warm = timed(lambda: fd.price(*inputs))
    theirs, seconds, _ = timed(lambda: np.array([peer(strike) for strike in _STRIKES]), 0)
    return Comparison(
        task,
        Run("`FiniteDifference()`", warm / 3, rms(prices - exact), first - warm),
        Run(label, seconds / 3, rms(theirs - exact)),
    )


def _matching() -> Comparison:
    """The error is the worst miss in vol, from a month to two years and within two deviations."""
    parameters, market, flat = (0.04, 1.5, 0.05, 0.5, -0.6), fd.Market(100.0, 0.03), 0.22
    days = np.array([[30], [182], [730]])
    strikes = 100 * np.exp(flat * np.sqrt(days / 365) * np.linspace(-2, 2, 5))
    calls = fd.Vanilla(strikes, days / 365)
    parts = fd.BlackScholes(flat), fd.Heston(*parameters), market
    model, first, warm = timed(lambda: fd.StochasticLocalVol.matching(*parts, horizon=2.0), 3)

    heston = ql.HestonModel(ql.HestonProcess(_curve(0.03), _curve(0.0), _SPOT, *parameters))
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        *(
            201,
            301,
            1000,
            100,
            2.0,
            0,
            2,
            0.1,
            1e-4,
            10000,
            1e-5,
            1e-5,
            2.5e-6,
            1.0,
            0.1,
            0.9,
            1e-5,
        ),
        ql.FdmHestonGreensFct.Gaussian,
        ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )
    surface = ql.LocalConstantVol(TODAY, flat, DAY_COUNT)
    leverage, seconds, _ = timed(
        lambda: ql.HestonSLVFDMModel(surface, heston, TODAY + 731, settings).leverageFunction(), 0
    )

    def peer(strike: float, day: int) -> float:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(day)))
        scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
        option.setPricingEngine(
            ql.FdHestonVanillaEngine(heston, 100, 400, 100, 0, scheme, leverage)
        )
        return option.NPV()

    def miss(prices: Any) -> float:
        return float(np.abs(fd.implied_vol(prices, calls, market).vol - flat).max())

    return Comparison(
        "matching a stochastic local vol for two years",
        Run("`matching`", warm, miss(fd.price(calls, market, model)), first - warm),
        Run(
            "QuantLib `HestonSLVFDMModel`, 201 x 301",
            seconds,
            miss(np.vectorize(peer)(strikes, days)),
        ),
    )


def comparisons() -> list[Comparison]:
    jumpy = 0.04, 2.0, 0.04, 0.4, -0.5, 0.5, -0.1, 0.15
    bates = ql.BatesModel(ql.BatesProcess(_curve(0.03), _curve(0.0), _SPOT, *jumpy))
    return [
        _autocallable(),
        _puts(
            "American puts under Bates",
            (
                fd.Vanilla(_STRIKES, 1.0, "put", "american"),
                fd.Market(100.0, 0.03),
                fd.Bates(*jumpy),
            ),
            "QuantLib grid, 200 x 200 x 50",
            lambda: ql.FdBatesVanillaEngine(bates, 200, 200, 50),
        ),
        _puts(
            "European puts under SABR",
            (
                fd.Vanilla(_STRIKES, 1.0, "put"),
                fd.Market(100.0),
                fd.SABR(0.25, 0.5, 100.0, 0.4, -0.4),
            ),
            "QuantLib grid, 100 x 800 x 100",
            lambda: ql.FdSabrVanillaEngine(100.0, 2.5, 0.5, 0.4, -0.4, _curve(0.0), 100, 800, 100),
        ),
        _matching(),
    ]
