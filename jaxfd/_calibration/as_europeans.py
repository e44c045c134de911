"""Fitting vanillas that need a grid each, by way of a quicker price for Europeans.

That is a formula if the model has one, and otherwise the forward equation. The grid measures what
early exercise and cash dividends add.
"""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxfd._calibration.forward_objective import ForwardObjective
from jaxfd._calibration.objective import Objective
from jaxfd._calibration.padding import padded_objective
from jaxfd._calibration.rounds import fit_in_rounds
from jaxfd._calibration.search import search
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, carry, dividend_count, forward, is_escrowed
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.fourier.method import Fourier
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.merton import Merton
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.minimise.descent import Descent
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.programs import program

# The forward equation repays its compilation beyond this many quotes under one factor.
_FEW_QUOTES = 64
# Premiums are measured on a rough grid while the model is still moving, if there are quotes enough
# to repay compiling it.
_ROUGH, _MANY_QUOTES = FiniteDifference(nodes=160, steps=48), 1500
# The premiums have settled when updating them changes the loss by less than the first share, or the
# values by less than the second share of the quotes' size. The forward equation has a grid's error.
_SETTLED_BY_FORMULA, _SETTLED_FORWARD = (0.01, 1e-6), (0.05, 2e-5)


def by_formula(objective: Objective) -> bool:
    """Whether the quotes are vanillas that need the grid, under a model with a formula."""
    model = objective.parameters.start
    return (
        (Fourier.specialises_in(objective.quotes.contract, model) or behaves_as(model, Merton))
        and type(objective.quotes.contract) is Vanilla
        and any(method.steps_in_time for method, _ in objective.pricing.routes)
        and batch_shape(leaves(model)) == ()
    )


def by_forward_equation(objective: Objective) -> bool:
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
        and not by_formula(objective)
    )


def _without_dividends(objective: Objective) -> Objective:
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


@program("a fit's values as Europeans")
def _evaluate(europeans: Objective | ForwardObjective, x: Any) -> tuple[jax.Array, jax.Array]:
    residuals, values = europeans(x)
    return residuals @ residuals, values


class _Rounds:
    """`europeans` stands in for `exact`, with the premiums as its `offset`. It is padded."""

    def __init__(self, descent: Descent | None, exact: Objective):
        self.descent, self.exact, self.x = descent, exact, exact.parameters.vector()
        self.shape = batch_shape(leaves((exact.quotes, exact.market)))
        self.count, in_vols = math.prod(self.shape), exact.quotes.vol is not None
        self.europeans: Objective | ForwardObjective
        self.grid: FiniteDifference | None = None
        self.rough_measures = 0
        if formula := by_formula(exact):
            self.europeans = padded_objective(_without_dividends(exact))
            self.tolerances, self.has_premiums = _SETTLED_BY_FORMULA, True
        else:
            longer = padded_objective(exact)
            self.europeans, contract = ForwardObjective.of(longer), longer.quotes.contract
            # With cash dividends a vol is no longer Black's, even for a European.
            other_vols = in_vols and np.any(dividend_count(exact.market, contract.expiry))
            self.has_premiums = bool(other_vols or not np.all(contract.is_european))
            self.tolerances, self.grid = _SETTLED_FORWARD, FiniteDifference()
            many = self.count > _MANY_QUOTES and exact.parameters.start.one_factor
            self.rough_measures = 2 * many
        # A vol's premium is small, so a poor start's is not worth such a model's slow grid.
        if self.has_premiums and not (formula and in_vols):
            self._update(last=False)

    def _update(self, last: bool) -> tuple[float, bool]:
        """The weighted sum of the premiums' squared changes, and whether the grid was rough."""
        rough = self.rough_measures > 0 and not last
        self.rough_measures -= 1
        self.values = self.exact.exact_values(self.x, _ROUGH if rough else self.grid)
        held = _evaluate(self.europeans, self.x)[1][: self.count].reshape(self.shape)
        change, offset = np.nan_to_num(self.values - held), self.europeans.offset
        offset = offset + np.resize(change, offset.shape)
        self.europeans = eqx.tree_at(lambda x: x.offset, self.europeans, offset)
        return float(np.sum(self.exact.quotes.weights * change**2)), rough

    def search(self, max_steps: int, report: Progress) -> tuple[Sequence[float], Outcome]:
        self.found = found = search(self.descent, self.europeans, self.x, max_steps, report)
        self.x, self.values = found.x, found.aux[: self.count].reshape(self.shape)
        return found.history.tolist(), found.outcome

    def measure(self, outcome: Outcome) -> tuple[float, bool]:
        before = float(self.found.history[-1])
        if not self.has_premiums:
            return before, True
        moved, rough = self._update(last=outcome != Outcome.CONVERGED)
        loss, (share, error) = float(_evaluate(self.europeans, self.x)[0]), self.tolerances
        settled = abs(loss - before) <= share * loss or moved <= error**2 * self.exact.size
        return loss, bool(settled) and not rough


def fit_as_europeans(
    descent: Descent | None, objective: Objective, max_steps: int, report: Progress
) -> Minimum:
    """As `search`, with the loss and the values those of the quotes' own prices."""
    history, outcome = fit_in_rounds(fit := _Rounds(descent, objective), max_steps, report)
    return Minimum(fit.x, fit.values, history, outcome, fit.found.curvature)
