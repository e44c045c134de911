"""A book's risk to the quotes that its model was fitted to."""

import jax
import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks import chains, heston
from benchmarks.books import TODAY
from benchmarks.pricing import BOOKS
from benchmarks.timing import Comparison, Run, duration, timed

_BUMP, _SAMPLED = 1e-3, slice(None, None, 13)
# The reference bumps this many times as far, so that where a refit stops does not show in it.
_WIDER = 10


def comparisons() -> list[Comparison]:
    """The error is the worst, as a share of the largest entry, against central differences.

    QuantLib refits from its own minimum after each bump, and is timed on every thirteenth quote.
    """
    table = np.genfromtxt(heston.DAX, delimiter=",", names=True)
    contract, market = heston.inputs(table)
    vols, strike, days = table["implied_vol"], 4200.0, 270
    put, fit = (
        fd.Vanilla(strike, days / 365, "put"),
        fd.calibrate(fd.Heston(**heston.START), fd.Quotes(contract, vol=vols), market),
    )
    bumps = _BUMP * np.eye(len(vols))[_SAMPLED]

    def refitted(vols: np.ndarray) -> float:
        return float(
            fd.price(
                put, market, fd.calibrate(fit.model, fd.Quotes(contract, vol=vols), market).model
            )
        )

    exact = np.array([refitted(vols + x) - refitted(vols - x) for x in _WIDER * bumps]) / (
        2 * _WIDER * _BUMP
    )
    risk, first, warm = timed(lambda: fd.quote_risk(put, fit))

    def peer(vols: np.ndarray) -> float:
        start = [float(getattr(fit.model, name)) for name in heston.START]
        model, _, _ = heston.quantlib_fit(table, vols, start)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + days)
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(model, 64))
        return option.NPV()

    base = peer(vols)
    theirs, seconds, _ = timed(lambda: np.array([peer(vols + x) - base for x in bumps]) / _BUMP, 0)
    ours_error, their_error = (
        np.abs(x - exact).max() / np.abs(risk.vega).max() for x in (risk.vega[_SAMPLED], theirs)
    )
    return [
        Comparison(
            "a put's vega to 104 DAX vols, under Heston",
            Run("`quote_risk`", warm, ours_error, first - warm),
            Run("QuantLib, bumped and refitted", seconds * len(vols) / len(bumps), their_error),
        )
    ]


def _hundred_exotics() -> dict[str, str]:
    smiles = fd.read_smiles(chains.made_up(*chains.SHAPES["SPX"]), spot=4500.0, exercise="european")
    fit, _, fitting = timed(lambda: smiles.calibrate("local-vol"), 1)
    rng = np.random.default_rng(3)
    lives = rng.uniform(0.5, 2.0, 50)
    book = [
        fd.Barrier(
            4500 * rng.uniform(0.9, 1.1, 50), lives, upper=4500 * rng.uniform(1.15, 1.4, 50)
        ),
        fd.Autocallable(
            lives[:, None] * np.arange(1, 5) / 4, 4500.0, 1.0, 0.02, 0.8, rng.uniform(0.6, 0.8, 50)
        ),
    ]
    pricing = timed(lambda: [fd.price(each, fit.market, fit.model) for each in book], 2).warm
    _, first, warm = timed(lambda: fd.quote_risk(book, fit, [1.0, 4500.0]), 2)
    return {
        f"`quote_risk` of 100 exotics to {len(fit.values):,} quotes, under a local vol": (
            f"{duration(warm)}, after {first - warm:.0f} s of compiling; a fit takes "
            f"{duration(fitting)}, and a pricing {duration(pricing)}"
        )
    }


def figures() -> dict[str, str]:
    contract, *inputs = BOOKS["dividend"].inputs()
    gradient = jax.grad(lambda inputs: fd.price(contract, *inputs).sum())
    price, slopes = (
        timed(lambda: fd.price(contract, *inputs)).warm,
        timed(lambda: gradient(inputs), 3).warm,
    )
    what = "`jax.grad` in all of the dividend book's market and model inputs"
    return _hundred_exotics() | {what: f"{slopes / price:.1f} prices"}
