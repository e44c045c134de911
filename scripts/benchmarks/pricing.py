"""American prices."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxfd as fd
from benchmarks.books import Book, Engine, grid_engine, integral_engine
from benchmarks.timing import Comparison, Run, Timing, in_turns, rms, timed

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


class _Solver(NamedTuple):
    """A way to price the first `size` options of a book."""

    label: str
    book: str
    size: int
    work: Callable[[], Any]

    def run(self, timing: Timing) -> Run:
        checked = min(self.size, _CHECKED)
        error = rms(np.asarray(timing.result)[:checked] - reference(self.book)[:checked])
        return Run(self.label, timing.warm / self.size, error, timing.first - timing.warm)


def _ours(name: str, method: Any, label: str = "") -> _Solver:
    work = functools.partial(fd.price, *BOOKS[name].inputs(), method=method)
    return _Solver(label, name, len(BOOKS[name]), work)


def ours(name: str, method: Any) -> Run:
    return _alone(_ours(name, method), 9)


def _alone(solver: _Solver, repeats: int) -> Run:
    return solver.run(timed(solver.work, repeats))


def _peer(name: str, engine: Engine, label: str, count: int) -> _Solver:
    return _Solver(label, name, count, BOOKS[name].head(count).quantlib_pricer(engine))


def _peer_grid(name: str, steps: int, nodes: int) -> _Solver:
    return _peer(name, grid_engine(steps, nodes), f"QuantLib grid, {steps} x {nodes}", _SAMPLE)


def _peer_integral(scheme: str) -> _Solver:
    return _peer("flat", integral_engine(scheme), f"QuantLib `QdFp`, {scheme}", _CHECKED)


def _compared(task: str, *solvers: _Solver) -> Comparison:
    timings = in_turns(*(solver.work for solver in solvers), rounds=9)
    return Comparison(task, *map(_Solver.run, solvers, timings))


def comparisons() -> list[Comparison]:
    grid, default = (fd.FiniteDifference(), "`FiniteDifference()`"), (None, "`method=None`")
    finer = fd.BoundaryIntegral(nodes=10), "`BoundaryIntegral(nodes=10)`"
    grids = {name: _peer_grid(name, *size) for name, size in _PEER_GRIDS.items()}
    rows = [
        _compared(f"{name} book", _ours(name, *method), peer)
        for name, method, peer in [
            ("flat", grid, grids["flat"]),
            ("dividend", grid, grids["dividend"]),
            ("dividend", default, grids["dividend"]),
            ("flat", default, _peer_integral("fast")),
            ("flat", finer, _peer_integral("accurate")),
        ]
    ]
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

    return _compared(
        "flat book, one option a call, objects included",
        _Solver("`method=None`", "flat", _CHECKED, lambda: [own(*row) for row in rows]),
        _peer_integral("fast")._replace(work=lambda: [peer(row) for row in range(_CHECKED)]),
    )


def _singly() -> Comparison:
    """A plain call for each option, as a loop over QuantLib makes."""
    book = BOOKS["dividend"]
    options = [Book(*(x[[row]] for x in vars(book).values())).inputs() for row in range(_SAMPLE)]

    def own() -> np.ndarray:
        return np.concatenate([fd.price(*inputs) for inputs in options])

    return _compared(
        "dividend book, one option a call",
        _Solver("`method=None`", "dividend", _SAMPLE, own),
        _peer_grid("dividend", 400, 400),
    )


def curves() -> dict[str, dict[str, list[Run]]]:
    """For each book, each solver's runs from coarse to fine."""
    grids = [fd.FiniteDifference(nodes=n, steps=n // 4) for n in (64, 128)]
    grids += [fd.FiniteDifference(), fd.FiniteDifference(nodes=384, steps=96)]
    found = {
        name: {
            "jaxfd, finite differences": [ours(name, method) for method in grids],
            "QuantLib, finite differences": [
                _alone(_peer_grid(name, *size), 2)
                for size in [(100, 100), (400, 400), _PEER_GRIDS[name]]
            ],
        }
        for name in BOOKS
    }
    found["dividend"]["jaxfd, dividend integral"] = [ours("dividend", None)]
    integrals = fd.BoundaryIntegral(nodes=5), None, fd.BoundaryIntegral(nodes=10)
    found["flat"]["jaxfd, boundary integral"] = [ours("flat", method) for method in integrals]
    found["flat"]["QuantLib, boundary integral"] = [
        _alone(_peer_integral(s), 9) for s in ("fast", "accurate")
    ]
    return found
