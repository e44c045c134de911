"""Fitting a model without jumps to many vanillas by way of the forward equation.

That equation prices Europeans only. So each quote is taken to be a European's value plus an
offset, which the backward equation measures, and the two are updated in turn.
"""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxfd._calibration.bursts import minimise
from jaxfd._calibration.forward_objective import ForwardObjective
from jaxfd._calibration.objective import Objective
from jaxfd._calibration.padding import padded_objective
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._markets.market import dividend_count, is_escrowed
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.minimise.descent import Descent
from jaxfd._numerics.minimise.iteration import Minimiser, Minimum, Outcome, Progress
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.programs import program

# Offsets are measured on a rough grid while the model is still moving, if there are quotes enough
# to repay compiling it.
_ROUGH, _MANY_QUOTES = FiniteDifference(nodes=160, steps=48), 1500
_FEW_QUOTES = 64
_MOST_ROUNDS = 6
# The offsets have settled when updating them changes the loss by less than this share,
_SETTLED = 0.05
# or the values by less than the backward grid's own error, as a share of the quotes' size.
_GRID_ERROR = 2e-5


def applies(objective: Objective) -> bool:
    """Whether the quotes are live vanillas in one market, and too many to solve one by one."""
    model, contract = objective.parameters.start, objective.quotes.contract
    on_grid = any(isinstance(method, FiniteDifference) for method, _ in objective.pricing.routes)
    many = math.prod(objective.quotes.shape) > (_FEW_QUOTES if model.one_factor else 1)
    return (
        (type(model) is SplineLocalVol or (on_grid and many and type(model) is not BlackScholes))
        and model.jump_process() is None
        and not is_escrowed(objective.market)
        and type(contract) is Vanilla
        and objective.penalty is None
        and batch_shape(leaves((objective.market, model))) == ()
        and bool(np.all(contract.expiry > 0))
    )


@program("a fit's values by the forward equation")
def _evaluate(objective: ForwardObjective, x: Any) -> tuple[jax.Array, jax.Array]:
    residuals, values = objective(x)
    return residuals @ residuals, values


def fit_forward(
    minimiser: Minimiser, objective: Objective, max_steps: int, report: Progress
) -> Minimum:
    """As `minimise`, with the loss in the quotes' units and the model's values as `aux`."""
    quotes = Batch.of(objective.quotes)
    flat = eqx.tree_at(lambda o: o.quotes, objective, quotes.inputs())
    if flat.robust is not None:
        flat = eqx.tree_at(
            lambda o: o.robust, flat, np.broadcast_to(flat.robust, quotes.shape).ravel()
        )
    contract, x = flat.quotes.contract, flat.parameters.vector()
    count, longer = quotes.size, padded_objective(flat)
    surface = ForwardObjective.of(longer, longer.offset)
    # With cash dividends a vol is no longer Black's, even for a European.
    black = flat.quotes.vol is None or not np.any(dividend_count(flat.market, contract.expiry))
    history: list[float] = []

    def search(surface: ForwardObjective, x: np.ndarray) -> Minimum:
        taken = max(len(history) - 1, 0)
        function: Any = surface
        unit = 1.0
        if isinstance(minimiser, Descent):
            function, unit = eqx.Partial(ForwardObjective.loss, surface), float(flat.size)
        steps = max_steps - taken
        found = minimise(
            minimiser, function, x, steps, lambda k, loss: report(taken + k, unit * loss)
        )
        history.extend(unit * found.history[bool(history) :])
        return found._replace(aux=found.aux[:count])

    def remeasured(x: np.ndarray, method: FiniteDifference) -> tuple[ForwardObjective, np.ndarray]:
        values = flat.exact_values(x, method)
        change = np.zeros_like(surface.offset)
        change[:count] = np.nan_to_num(values - _evaluate(surface, x)[1][:count])
        return eqx.tree_at(lambda s: s.offset, surface, surface.offset + change), values

    if black and np.all(contract.is_european):
        found = search(surface, x)
        return found._replace(aux=found.aux.reshape(quotes.shape), history=np.array(history))

    early = (
        _ROUGH
        if quotes.size > _MANY_QUOTES and flat.parameters.start.one_factor
        else FiniteDifference()
    )
    surface, settled = remeasured(x, early)[0], False
    for rounds in range(_MOST_ROUNDS):
        found = search(surface, x)
        x, last = found.x, rounds > 0 or found.outcome == Outcome.UNFINISHED
        surface, values = remeasured(x, FiniteDifference() if last else early)
        loss = float(_evaluate(surface, x)[0])
        moved = np.nansum(flat.quotes.weights * (values - found.aux) ** 2)
        settled = abs(loss - history[-1]) <= _SETTLED * loss or moved <= _GRID_ERROR**2 * flat.size
        history[-1] = loss
        if last and (settled or found.outcome == Outcome.UNFINISHED):
            break
    outcome = found.outcome if settled else Outcome.UNFINISHED
    return Minimum(x, values.reshape(quotes.shape), np.array(history), outcome, found.curvature)
