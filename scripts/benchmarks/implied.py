"""Implied vols."""

import lbriv
import numpy as np
from scipy.special import ndtr

import jaxfd as fd
from benchmarks.pricing import BOOKS, reference
from benchmarks.timing import Comparison, Run, timed


def _european() -> Comparison:
    """A million out-of-the-money quotes within four deviations; the error is the worst."""
    rng, size = np.random.default_rng(2), 1_000_000
    expiry, vol = rng.uniform(0.02, 2, size), rng.uniform(0.1, 0.6, size)
    deviation = vol * np.sqrt(expiry)
    sign = np.repeat([-1, 1], size // 2)
    strike = 100 * np.exp(sign * rng.uniform(0, 4, size) * deviation)
    d2 = np.log(100 / strike) / deviation - deviation / 2
    prices = sign * (100 * ndtr(sign * (d2 + deviation)) - strike * ndtr(sign * d2))
    contract, market = (
        fd.Vanilla(strike, expiry, np.where(sign > 0, "call", "put")),
        fd.Market(100.0),
    )

    def peer() -> np.ndarray:
        halves = zip(np.split(prices, 2), np.split(strike, 2), (-1, 1), strict=True)
        found = [lbriv.vectorized_implied_vol_strikes(p, 100.0, k, side) for p, k, side in halves]
        return np.concatenate(found) / np.sqrt(expiry)

    ours, theirs = timed(lambda: fd.implied_vol(prices, contract, market).vol), timed(peer)
    return Comparison(
        "European implied vols",
        Run(
            "`implied_vol`",
            ours.warm / size,
            np.abs(ours.result - vol).max(),
            ours.first - ours.warm,
        ),
        Run("lbriv", theirs.warm / size, np.abs(theirs.result - vol).max()),
    )


def _american() -> Comparison:
    """The error is the median over options with a vega above one."""
    book, exact = BOOKS["flat"], reference("flat")
    contract, market, model = book.inputs()
    prices = np.array(fd.price(contract, market, model, method=fd.BoundaryIntegral(nodes=14)))
    prices[: len(exact)] = exact
    rows = np.flatnonzero(np.asarray(fd.greeks(*book.head(len(exact)).inputs()).vega) > 1)
    twins = {row: book.twin(row) for row in rows[:48]}

    def peer() -> list[float]:
        return [
            option.impliedVolatility(prices[row], process)
            for row, (option, process, _) in twins.items()
        ]

    ours, theirs = timed(lambda: fd.implied_vol(prices, contract, market).vol), timed(peer, 2)
    errors = np.asarray(ours.result)[rows] - book.vol[rows], theirs.result - book.vol[list(twins)]
    ours_error, their_error = (float(np.median(np.abs(each))) for each in errors)
    return Comparison(
        "American implied vols, flat book",
        Run("`implied_vol`", ours.warm / len(book), ours_error, ours.first - ours.warm),
        Run("QuantLib `impliedVolatility`", theirs.warm / len(twins), their_error),
    )


def comparisons() -> list[Comparison]:
    return [_european(), _american()]
