"""How the error of each method falls as it is refined."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.binomial_tree.method import BinomialTree
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._plots.option import figure_of, has_second_factor, tidy
from jaxfd._verbs.price import price

_Problem = tuple[Contract, Market, Model]
_STEPS = (16, 32, 64, 128)


def _takes(method: Method, problem: _Problem) -> bool:
    try:
        price(*problem, method=method)
    except ValueError:
        return False
    return True


def _usual_methods(problem: _Problem) -> dict[str, Mapping[int, Method]]:
    grids = {n: FiniteDifference(nodes=4 * n, steps=n, extrapolate=False) for n in _STEPS}
    trees = {n: BinomialTree(n) for n in (*_STEPS, 256, 512) if _takes(BinomialTree(n), problem)}
    return {"finite differences": grids} | ({"binomial tree": trees} if len(trees) > 1 else {})


def _best_price(problem: _Problem) -> float:
    exact = _takes(ClosedForm(), problem)
    nodes = 768 if has_second_factor(problem[0], problem[2]) else 2048
    method = ClosedForm() if exact else FiniteDifference(nodes=nodes, steps=nodes // 4)
    return float(price(*problem, method=method))


def _is_series(series: object) -> bool:
    if not isinstance(series, Mapping) or len(series) < 2:
        return False
    return all(isinstance(size, Real) and 0 < float(size) < math.inf for size in series)


@standard_arithmetic
def convergence(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    methods: Mapping[str, Mapping[int, Method]] | None = None,
    reference: float | None = None,
) -> Figure:
    """Error against size on log axes, with each method's fitted order in the legend.

    Args:
        contract, market, model: One option, as for `price`.
        methods: For each label, the method at two or more sizes, such as
            `{"tree": {n: fd.BinomialTree(n) for n in (50, 100, 200)}}`. By default, the grid
            without extrapolation and, if it can price the option, the tree.
        reference: The true price; by default the closed form, or else a very fine grid's.
    """
    problem = contract, market, model
    figure = figure_of(*problem, (8, 5))
    if methods is not None and not (
        isinstance(methods, Mapping) and methods and all(map(_is_series, methods.values()))
    ):
        raise ValueError("methods must be {label: {size: method}}, with two or more positive sizes")
    truth = _best_price(problem) if reference is None else float(reference)
    if not math.isfinite(truth):
        raise ValueError(f"reference must be finite, got {truth}")

    axes = figure.add_subplot(xscale="log", yscale="log")
    for label, series in (methods or _usual_methods(problem)).items():
        sizes = np.array(sorted(series))
        errors = np.array([abs(float(price(*problem, method=series[n])) - truth) for n in sizes])
        seen, note = errors > 1e-14 * abs(truth), "exact to rounding"
        if seen.sum() > 1:
            note = f"order {-np.polyfit(np.log(sizes[seen]), np.log(errors[seen]), 1)[0]:.2f}"
        axes.plot(sizes[seen], errors[seen], "o-", label=f"{label}: {note}")
    if methods is None:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(ScalarFormatter())
    tidy(axes, xlabel="size" if methods else "time steps", ylabel=f"distance from {truth:.7g}")
    axes.legend(frameon=False)
    return figure
