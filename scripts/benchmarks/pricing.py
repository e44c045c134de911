"""American prices."""

import functools
from typing import Any

import numpy as np

import jaxfd as fd
from benchmarks.books import Book, Engine, grid_engine, integral_engine
from benchmarks.timing import Comparison, Run, rms, timed

BOOKS = {"flat": Book.drawn(4096, cash=False), "dividend": Book.drawn(1024, cash=True)}
_CHECKED = 256
"""Errors are measured on this many options, and QuantLib's grids on `_SAMPLE` of them."""
_SAMPLE = 32
_PEER_GRIDS = {"flat": (2000, 800), "dividend": (1600, 1600)}


@functools.cache
def reference(name: str) -> np.ndarray:
    book = BOOKS[name].head(_CHECKED)
    if name == "flat":
        return book.quantlib_pricer(integral_engine("highPrecision"))()
    return np.asarray(fd.price(*book.inputs(), method=fd.FiniteDifference(nodes=1536, steps=768)))


@functools.cache
def ours(name: str, method: Any, label: str = "") -> Run:
    inputs = BOOKS[name].inputs()
    prices, first, warm = timed(lambda: fd.price(*inputs, method=method), repeats=9)
    error = rms(np.asarray(prices)[:_CHECKED] - reference(name))
    return Run(label, warm / len(BOOKS[name]), error, first - warm)


def _peer(name: str, engine: Engine, label: str, count: int, repeats: int) -> Run:
    prices, _, warm = timed(BOOKS[name].head(count).quantlib_pricer(engine), repeats)
    return Run(label, warm / count, rms(prices - reference(name)[:count]))


@functools.cache
def _peer_grid(name: str, steps: int, nodes: int) -> Run:
    return _peer(name, grid_engine(steps, nodes), f"QuantLib grid, {steps} x {nodes}", _SAMPLE, 2)


@functools.cache
def _peer_integral(scheme: str) -> Run:
    return _peer("flat", integral_engine(scheme), f"QuantLib `QdFp`, {scheme}", _CHECKED, 9)


def comparisons() -> list[Comparison]:
    rows = [
        Comparison(
            f"{name} book",
            ours(name, fd.FiniteDifference())._replace(name="`FiniteDifference()`"),
            _peer_grid(name, *_PEER_GRIDS[name]),
        )
        for name in BOOKS
    ]
    for method, label, scheme in [
        (None, "`method=None`", "fast"),
        (fd.BoundaryIntegral(nodes=10), "`BoundaryIntegral(nodes=10)`", "accurate"),
    ]:
        run = ours("flat", method)._replace(name=label)
        rows.append(Comparison("flat book", run, _peer_integral(scheme)))
    run = ours("dividend", None)._replace(name="`method=None`")
    rows.insert(
        2, Comparison("dividend book", run, _peer_grid("dividend", *_PEER_GRIDS["dividend"]))
    )
    return [*rows, _built_singly(), _singly()]


def _built_singly() -> Comparison:
    """Each side starts from plain numbers, and makes its objects for every option."""
    book, engine = BOOKS["flat"].head(_CHECKED), integral_engine("fast")
    rows = list(zip(*(x.tolist() for x in vars(book).values()), strict=True))

    def own(kind: str, strike: float, days: int, vol: float, *rates: Any) -> float:
        option = fd.Vanilla(strike, days / 365, kind, "american")
        return float(fd.price(option, fd.Market(100.0, *rates[:2]), fd.BlackScholes(vol)))

    def peer(row: int) -> float:
        option, process, dividends = book.twin(row)
        option.setPricingEngine(engine(process, dividends))
        return option.NPV()

    timings = {
        "`method=None`": timed(lambda: [own(*row) for row in rows], 9),
        "QuantLib `QdFp`, fast": timed(lambda: [peer(row) for row in range(len(rows))], 9),
    }
    runs = (
        Run(label, warm / len(rows), rms(prices - reference("flat")), first - warm)
        for label, (prices, first, warm) in timings.items()
    )
    return Comparison("flat book, one option a call, objects included", *runs)


def _singly() -> Comparison:
    """A plain call for each option, as a loop over QuantLib makes."""
    book = BOOKS["dividend"]
    options = [Book(*(x[[row]] for x in vars(book).values())).inputs() for row in range(_SAMPLE)]
    prices, first, warm = timed(lambda: [fd.price(*inputs) for inputs in options], 9)
    error = rms(np.concatenate(prices) - reference("dividend")[:_SAMPLE])
    run = Run("`method=None`", warm / _SAMPLE, error, first - warm)
    return Comparison("dividend book, one option a call", run, _peer_grid("dividend", 400, 400))


def curves() -> dict[str, dict[str, list[Run]]]:
    """For each book, each solver's runs from coarse to fine."""
    grids = [fd.FiniteDifference(nodes=n, steps=n // 4) for n in (64, 128)]
    grids += [fd.FiniteDifference(), fd.FiniteDifference(nodes=384, steps=96)]
    found = {
        name: {
            "jaxfd, finite differences": [ours(name, method) for method in grids],
            "QuantLib, finite differences": [
                _peer_grid(name, *size) for size in [(100, 100), (400, 400), _PEER_GRIDS[name]]
            ],
        }
        for name in BOOKS
    }
    found["dividend"]["jaxfd, dividend integral"] = [ours("dividend", None)]
    integrals = fd.BoundaryIntegral(nodes=5), None, fd.BoundaryIntegral(nodes=10)
    found["flat"]["jaxfd, boundary integral"] = [ours("flat", method) for method in integrals]
    found["flat"]["QuantLib, boundary integral"] = [_peer_integral(s) for s in ("fast", "accurate")]
    return found
