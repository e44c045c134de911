"""A worst-of note on three assets: beside dal-python, and under three fitted local vols."""

import runpy
from pathlib import Path

import jax
import numpy as np

import jaxfd as fd
from benchmarks.timing import Comparison, Run, duration, rms, timed

_VOLS, _NAMES = [0.2, 0.25, 0.3], ["EQ[A]", "EQ[B]", "EQ[C]"]
_NOTE = (
    fd.WorstOf(fd.Autocallable(np.arange(1, 13) * 91 / 365, 1.0, 1.0, 0.02, 0.8, 0.7)),
    fd.JointMarket([fd.Market(1.0, 0.05)] * 3),
    fd.Correlated(list(map(fd.BlackScholes, _VOLS)), 0.5),
)
_PATHS, _KEYS = 5 * 2**19, 24


def _ours(paths: int, key: int) -> np.ndarray:
    """The price and the deltas. Every other first slope is worked out with them."""
    method = fd.MonteCarlo(jax.random.key(key), paths=paths, antithetic=False)
    found = fd.greeks(*_NOTE, method=method)
    return np.r_[found.price, found.delta]


def _peer(bridge: bool) -> np.ndarray:
    """The same, from its compiled script, which is the quicker of its two ways."""
    import dal  # It prints as it loads.

    dal.EvaluationDate_Set(today := dal.Date_(2030, 1, 1))
    worst = "w = MIN(MIN(FIX(EQ[A]), FIX(EQ[B])), FIX(EQ[C]))"
    coupon = f"{worst} IF w >= 0.8 THEN note PAYS 0.02 * alive END"
    call = f"{coupon} IF w >= 1 THEN note PAYS alive alive = 0 END"
    last = f"{coupon} IF w < 0.7 THEN note PAYS alive * w ELSE note PAYS alive END"
    dates = [dal.Cell_(today.AddDays(91 * k)) for k in range(1, 13)]
    product = dal.Product_New(dates, [f"alive = 1 {call}", *[call] * 10, last])
    correlation = dal.DoubleMatrix_((np.eye(3) / 2 + 0.5).tolist())
    model = dal.CorrelatedBSModelData_New(_NAMES, [1.0] * 3, _VOLS, [0.0] * 3, 0.05, correlation)
    found = dal.MonteCarlo_Value(product, model, 2**22, "sobol", bridge, True, compiled=True)
    return np.array([found["PV"], *(found[f"d_spot:{name}"] for name in _NAMES)])


def comparisons() -> list[Comparison]:
    """The peer's points are not scrambled, so its error is an RMS over its two ways to lay them."""
    _, first, warm = timed(lambda: _ours(_PATHS, 0), 0)
    exact = _ours(2**28, _KEYS)
    theirs, warm = [], np.inf
    for bridge in (False, True):
        theirs.append(timed(lambda bridge=bridge: _peer(bridge), 0))
        warm = min(warm, timed(lambda: _ours(_PATHS, 0), 3).warm)
    misses = np.array([_ours(_PATHS, key) for key in range(_KEYS)]) - exact
    others, seconds = np.array([x.result for x in theirs]) - exact, min(x.first for x in theirs)
    return [
        Comparison(
            f"a worst-of note's price and ten Greeks; error in {name}",
            Run("`MonteCarlo`, 2.6e6 paths", warm, rms(misses[:, part]), first - warm),
            Run("dal-python, 2^22 paths", seconds, rms(others[:, part])),
        )
        for name, part in (("the price", np.s_[:1]), ("the deltas", np.s_[1:]))
    ]


def figures() -> dict[str, str]:
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "worst_of.py"))
    problem = example["note"], example["joint"].market, example["joint"].model
    _, first, warm = timed(lambda: fd.greeks(*problem).vega, 3)
    error = float(fd.sample_price(*problem).standard_error)
    task = "a worst-of under three fitted local vols with a daily knock-in, with all first slopes"
    return {task: f"{duration(warm)}, and {duration(first)} at first; standard error {error:.1e}"}
