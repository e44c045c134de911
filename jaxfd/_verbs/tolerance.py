"""Prices to a given accuracy: each option is refined until its estimated error is small enough."""

import math
import numbers
import operator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import first_failure
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.boundary_integral import BoundaryIntegral
from jaxfd._methods.catalogue import AUTOMATIC, GENERAL
from jaxfd._methods.finite_difference.method import MOST_NODES, FiniteDifference
from jaxfd._methods.finite_difference.refinement import GridLevel, Refinement
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._methods.fourier.method import Fourier
from jaxfd._methods.monte_carlo.method import MonteCarlo
from jaxfd._methods.simulation.method import Simulation
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import chunks
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import prepare
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.doubts import describe, warn_of_doubt
from jaxfd._verbs.routing import check_finite, routes_of

Estimates = tuple[np.ndarray, np.ndarray]
"""Prices, and estimates of their errors."""

_INTEGRAL_NODES = (5, 7, 10, 14, 20, 32)
# Each widening multiplies the grid's reach by this. The first is free: it is what the usual reach
# is checked against.
_WIDENING, _MOST_WIDENINGS = 1.5, 4
# The share of the tolerance that the edge of the domain may take.
_EDGE_SHARE = 0.25
# No estimate falls faster than this from one grid to the next, so a hopeless case ends early.
_BEST_GAIN = 16.0
_FOURIER_ERROR = 1e-10
# The other grids widen only as they are refined. This share of the spot allows for their edges.
_EDGE_ERROR = 2e-8
_ROUNDING = 8 * np.finfo(float).eps


def _plain(method: Method, contract: Contract, market: Market, model: Model) -> Array:
    return method.price(contract, market, model)


def _sampled(method: Simulation, contract: Contract, market: Market, model: Model) -> tuple:
    return (found := method.estimate(contract, market, model)).price, found.doubt


_SAMPLED = Task(_sampled, "simulated prices")


def _prices(method: Method, batch: Batch) -> np.ndarray:
    contract, market, model = batch.inputs()
    return np.array(dispatch(Task(_plain, "prices"), contract, market, model, method))


def _in_turn(methods: list[Method], batch: Batch, tolerance: float) -> Estimates:
    """Try finer methods. The error falls geometrically, so the last change exceeds what is left."""
    prices, errors, changes = (np.full(batch.size, np.inf) for _ in range(3))
    pending = np.arange(batch.size)
    for method in methods:
        found = _prices(method, batch.take(pending))
        change = np.abs(found - prices[pending])
        # Two prices can agree by chance, so the change before counts too.
        errors[pending] = change + changes[pending] / 4
        prices[pending], changes[pending] = found, change
        if not (pending := pending[errors[pending] > tolerance]).size:
            break
    return prices, errors


def _step_up(
    level: int, method: Method, batch: Batch, refinement: Refinement
) -> tuple[Estimates, Refinement]:
    """Solve on one level. The method's variant is fixed already, so that no subset recompiles."""
    options = Batch.of((*batch.inputs(), refinement))
    effort = method.effort(*batch.inputs())
    task = Task(GridLevel.solve, "prices on a finer grid", (GridLevel(level),))
    results = chunks.run(task, options, [(method, np.ones(batch.size, bool))], effort)
    prices, errors, *expansions = map(np.array, results)
    return (prices, errors), Refinement(refinement.width, refinement.kept, *expansions)


def _fresh(width: np.ndarray, kept: float = 1.0) -> Refinement:
    count = len(width)
    return Refinement(width, np.full(count, kept), np.zeros((count, 2, 4)), np.zeros((count, 2)))


def _domains(method: Method, batch: Batch, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """How far to widen each grid, and how much its price moved in the last widening."""
    widths, moves = np.ones(batch.size), np.zeros(batch.size)
    pending = np.arange(batch.size)
    for _ in range(_MOST_WIDENINGS):
        widths[pending] *= _WIDENING
        wide, narrow = (
            _step_up(-1, method, batch.take(pending), _fresh(widths[pending], kept))[1].terms
            for kept in (1.0, 1 / _WIDENING)
        )
        moves[pending] = np.abs(wide - narrow)[:, 0, 0]
        if not (pending := pending[moves[pending] > allowed]).size:
            break
    return widths, moves


def _by_grid(method: FiniteDifference, batch: Batch, tolerance: float) -> Estimates:
    """Widen the domain, then halve the spacing and the steps."""
    widths, edge_errors = _domains(method, batch, _EDGE_SHARE * tolerance)
    last = max(int(math.log2(MOST_NODES[0] / GridLevel(0).nodes(method, *batch.inputs()))), 0)
    prices, errors = np.empty(batch.size), np.empty(batch.size)
    pending, refinement = np.arange(batch.size), _fresh(widths)
    for level in range(-2, last + 1):
        (prices[pending], error), refinement = _step_up(
            level, method, batch.take(pending), refinement
        )
        if level < 0:
            continue
        errors[pending] = error + edge_errors[pending]
        hopeful = error / _BEST_GAIN ** (last - level) + edge_errors[pending] <= tolerance
        again = np.flatnonzero((errors[pending] > tolerance) & hopeful)
        if not again.size:
            break
        pending, refinement = pending[again], jax.tree.map(operator.itemgetter(again), refinement)
    return prices, errors


def _doubled(method: FiniteDifference, batch: Batch) -> list[Method]:
    """Grids from half the method's own size to its largest, which also reaches farthest."""
    most = MOST_NODES[method._plan.axes.extra] / method._size(*batch.inputs()).spot
    last = max(int(math.log2(most)), 1)
    return [method._scaled(2.0**level, *batch.inputs()) for level in range(-1, last + 1)]


def _spots(batch: Batch) -> np.ndarray:
    spots = batch.inputs()[1].spot
    return spots if spots.ndim == 1 else spots.max(-1)


def _refined(method: Method, batch: Batch, tolerance: float) -> Estimates:
    contract, _, model = batch.inputs()
    if isinstance(method, Simulation):
        found = dispatch(_SAMPLED, *batch.inputs(), method.with_settings(tolerance=tolerance))
        return np.array(found[0]), np.array(found[1])
    if isinstance(method, FiniteDifference) and not (
        contract.path_independent and model.one_factor
    ):
        edge = _EDGE_ERROR * _spots(batch)
        prices, errors = _in_turn(_doubled(method, batch), batch, tolerance - edge.max())
        return prices, errors + edge
    if isinstance(method, FiniteDifference):
        return _by_grid(method, batch, tolerance)
    if isinstance(method, BoundaryIntegral):
        first = max(int(np.searchsorted(_INTEGRAL_NODES, method.nodes)) - 2, 0)
        finer: list[Method] = [BoundaryIntegral(nodes=n) for n in _INTEGRAL_NODES[first:]]
        return _in_turn(finer, batch, tolerance)
    share = _FOURIER_ERROR if isinstance(method, Fourier) else 0.0
    return _prices(method, batch), share * _spots(batch)


def _check(tolerance: Any, methods: tuple[Method, ...], batch: Batch) -> float:
    if under_trace(tolerance, batch.values):
        raise ValueError(
            "tolerance= chooses each option's grid from its numbers, so it cannot run under jit, "
            "grad or vmap. Name a grid, as in FiniteDifference(nodes=768, steps=192), and check "
            "it with solve(...).error"
        )
    number = tolerance.item() if getattr(tolerance, "shape", None) == () else tolerance
    if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
        raise ValueError(f"tolerance must be one positive, finite number, got {tolerance!r:.80}")
    if not isinstance(methods[-1], ClosedForm | BoundaryIntegral | FiniteDifference | Simulation):
        raise ValueError(
            f"tolerance= cannot refine {type(methods[-1]).__name__}, which runs as it is set. "
            "Use FiniteDifference(), or leave method unset"
        )
    return float(number)


def _prepared(
    contract: Contract, market: Market, model: Model, method: Method | None
) -> tuple[Batch, tuple[Method, ...]]:
    method = method._simulation() if type(method) is MonteCarlo else method
    batch, methods = prepare(contract, market, model, method)
    return batch, GENERAL if methods is AUTOMATIC else methods


def refine(
    tolerance: float, contract: Contract, market: Market, model: Model, method: Method | None = None
) -> Estimates:
    """Each option's last price and its estimated error, whether or not that meets `tolerance`."""
    batch, methods = _prepared(contract, market, model, method)
    tolerance = _check(tolerance, methods, batch)
    prices, errors = np.zeros(batch.size), np.zeros(batch.size)

    def attempt(chosen: Method, index: np.ndarray) -> None:
        with np.errstate(invalid="ignore"):
            prices[index], errors[index] = _refined(chosen, batch.take(index), tolerance)

    for chosen, mask in routes_of(batch, methods) if batch.size else ():
        attempt(chosen, np.flatnonzero(mask))
        unmet = np.flatnonzero(mask & (errors > tolerance))
        # The integral converges slowly in a few corners where the grid does not.
        if method is None and isinstance(chosen, BoundaryIntegral) and unmet.size:
            attempt(FiniteDifference().specialised(*batch.inputs()), unmet)
    errors += _ROUNDING * np.maximum(np.abs(prices), _spots(batch))
    # A price that has no estimate is no better than one that overflowed.
    prices[~np.isfinite(errors)] = np.nan
    errors[np.isnan(prices)] = np.nan
    return prices.reshape(batch.shape), errors.reshape(batch.shape)


def shortfall(tolerance: float, error: float) -> str:
    """What to say of an option that misses the tolerance."""
    return (
        f"the tolerance of {tolerance:g} is out of reach within {MOST_NODES[0]} grid nodes "
        f"({MOST_NODES[1]} with two factors, {MOST_NODES[2]} with three): "
        f"the error is about {error:.1e}"
    )


def price_within(
    tolerance: float, contract: Contract, market: Market, model: Model, method: Method | None
) -> Array:
    """The prices. If one misses `tolerance`, a simulation warns, and a grid raises."""
    prices, errors = refine(tolerance, contract, market, model, method)
    check_finite(prices)
    if not (met := errors <= tolerance).all():
        index, where = first_failure(met)
        if not isinstance(_prepared(contract, market, model, method)[1][-1], Simulation):
            raise ValueError(f"for the option{where}, {shortfall(tolerance, errors[index])}")
        message = f"the tolerance of {tolerance:g} is out of reach for the option{where}"
        warn_of_doubt(f"{message}: {describe(prices[index], errors[index])}", ~met, errors)
    return jax.device_put(prices)
