"""Fitting vanillas that need the grid by way of a formula for Europeans, if the model has one.

Each quote is taken to be a European's value plus an offset for early exercise and cash dividends.
The grid measures the offsets, which change slowly with the model, and the two are updated in turn.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np

from jaxfd._calibration.objective import Objective
from jaxfd._calibration.padding import padded_objective
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, carry, forward
from jaxfd._methods.fourier.method import Fourier
from jaxfd._models.merton import Merton
from jaxfd._numerics.minimise.iteration import Minimiser, Minimum, Outcome, Progress
from jaxfd._runtime.batch import Batch

_MOST_ROUNDS = 12
# The offsets have settled when updating them changes the loss by less than this share,
_SETTLED = 0.01
# or the values by less than this share of the quotes' size.
_STILL = 1e-6

Search = Callable[[Minimiser, Objective, int, Progress, np.ndarray], Minimum]


def applies(objective: Objective) -> bool:
    model = objective.parameters.start
    return (
        (Fourier.specialises_in(objective.quotes.contract, model) or behaves_as(model, Merton))
        and type(objective.quotes.contract) is Vanilla
        and any(method.steps_in_time for method, _ in objective.pricing.routes)
        and batch_shape(leaves(model)) == ()
    )


def _european(objective: Objective) -> Objective:
    """The same fit to Europeans, on spots that are net of the cash they will pay."""
    batch = Batch.of((objective.quotes, objective.market))
    quotes, market = batch.inputs()
    contract, expiry = quotes.contract, quotes.contract.expiry
    net = forward(market, expiry) * np.exp(-carry(market, expiry))
    spot = np.maximum(net, 0.05 * market.spot).reshape(batch.shape)
    plain = Market(spot, objective.market.rate, objective.market.dividend_yield)
    terms = (x.reshape(batch.shape) for x in (contract.strike, expiry, contract.kind))
    quotes = eqx.tree_at(lambda quotes: quotes.contract, objective.quotes, Vanilla(*terms))
    return Objective(objective.parameters, quotes, plain, None, objective.robust, objective.penalty)


def fit_with_premiums(
    search: Search, minimiser: Minimiser, objective: Objective, max_steps: int, report: Progress
) -> Minimum:
    """As `search`, with the loss and the values those of the grid."""
    x: Any = objective.parameters.vector()
    shape = (european := _european(objective)).market.spot.shape
    plain, count = padded_objective(european), math.prod(shape)
    weights, history = objective.quotes.weights, [np.inf]
    # A vol's offset is small, so a poor start's is not worth measuring.
    offset: Any = np.zeros(shape)
    if objective.quotes.vol is None:
        offset = objective.exact_values(x) - plain(x)[1][:count].reshape(shape)

    def shifted(offset: np.ndarray) -> Objective:
        return eqx.tree_at(
            lambda plain: plain.offset, plain, np.resize(np.nan_to_num(offset), plain.offset.shape)
        )

    def progress(step: int, loss: float) -> None:
        report(len(history) - 1 + step, loss)

    for _ in range(_MOST_ROUNDS):
        taken = len(history) - 1
        found = search(minimiser, shifted(offset), max_steps - taken, progress, x)
        x, history = found.x, [*history[:-1], *found.history]
        values = objective.exact_values(x)
        change = np.nan_to_num(values - found.aux[:count].reshape(shape))
        offset = offset + change
        loss = float(np.sum(np.square(shifted(offset)(x)[0])))
        settled = abs(loss - history[-1]) <= _SETTLED * loss
        settled |= np.sum(weights * change**2) <= _STILL**2 * objective.size
        history[-1] = loss
        if settled or found.outcome != Outcome.CONVERGED:
            return Minimum(x, values, np.array(history), found.outcome, found.curvature)
    return Minimum(x, values, np.array(history), Outcome.UNFINISHED)
