"""Local-vol calibration."""

from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import jaxfd as fd
from benchmarks.books import DAY_COUNT, TODAY
from benchmarks.timing import Comparison, Run, duration, timed

_TABLE = Path(__file__).parents[2] / "examples" / "sx5e_vols.csv"


def _andreasen_huge(spot: float, expiry: np.ndarray, strike: np.ndarray, vol: np.ndarray) -> float:
    """QuantLib's mean vol error."""
    quotes = ql.CalibrationSet()
    for years, level, quoted in zip(expiry, strike, vol, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if level > spot else ql.Option.Put, level)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(365 * years)))
        quotes.push_back((option, ql.SimpleQuote(quoted)))
    zero = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, DAY_COUNT))
    fit = ql.AndreasenHugeVolatilityInterpl(
        quotes, ql.QuoteHandle(ql.SimpleQuote(spot)), zero, zero
    )
    return fit.calibrationError().third()


def comparisons() -> list[Comparison]:
    spots, expiry, moneyness, vol, _ = np.loadtxt(_TABLE, delimiter=",", skiprows=1).T
    smiles = fd.read_smiles(_TABLE)
    ours = timed(lambda: smiles.calibrate("local-vol"))
    peer = timed(lambda: _andreasen_huge(spots[0], expiry, moneyness * spots, vol))
    error = np.abs(ours.result.residuals).mean()
    return [
        Comparison(
            "local vol on 155 Euro Stoxx vols",
            Run("`calibrate`", ours.warm, error, ours.first - ours.warm),
            Run("QuantLib Andreasen-Huge", peer.warm, peer.result),
        )
    ]


def figures() -> dict[str, str]:
    """A price and its gradient in 500 local-vol values, each under `jit`."""
    times, spots = np.linspace(0, 1, 20), np.linspace(50, 170, 25)
    puts = fd.Vanilla(np.linspace(80, 120, 8), 1.0, "put", "american")

    def total(vols: jax.Array) -> jax.Array:
        model = fd.LocalVol(times=times, spots=spots, vols=vols)
        return fd.price(puts, fd.Market(100.0, 0.05), model).sum()

    vols, value, slopes = (
        0.2 * np.sqrt(100 / spots) + 0.02 * times[:, None],
        jax.jit(total),
        jax.jit(jax.grad(total)),
    )
    price, gradient = timed(lambda: value(vols)).warm, timed(lambda: slopes(vols)).warm
    return {
        "eight Americans under a 20 x 25 local-vol grid": duration(price),
        "their gradient in its 500 values": f"{gradient / price:.1f} prices",
    }
