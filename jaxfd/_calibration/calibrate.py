"""The `calibrate` verb."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxfd._calibration import verdict
from jaxfd._calibration.as_europeans import by_formula, by_forward_equation, fit_as_europeans
from jaxfd._calibration.doubts import doubts
from jaxfd._calibration.objective import Objective
from jaxfd._calibration.parameters import Frozen, Parameters
from jaxfd._calibration.progress import reporting
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.result import Fit, FitSettings
from jaxfd._calibration.risk.differentiable import NOT_TRACEABLE, differentiable
from jaxfd._calibration.search import search
from jaxfd._calibration.surface.search import fit_surface
from jaxfd._calibration.surface.start import smoothed_for
from jaxfd._inputs.conversions import as_numbers, check_integer, first_failure
from jaxfd._inputs.fields import POSITIVE, leaves, on_host
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._models.base import Model
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._numerics.minimise.descent import Descent
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress
from jaxfd._runtime.devices import Devices, placed_input, plain_mesh, spread_over
from jaxfd._verbs.checks import check_own_currency, check_types

SECOND_ORDER_STEPS, _FIRST_ORDER_STEPS = 200, 5000
_MOST_DOUBTS_SHOWN, _SMALL_SURFACE = 5, 400


@standard_arithmetic
def calibrate(
    start_model: Model | Sequence[Model],
    quotes: Quotes,
    market: Market,
    *,
    optimizer: Any = None,
    method: Method | None = None,
    frozen: Frozen = (),
    robust: Any = None,
    penalty: Callable[[Any], Any] | None = None,
    max_steps: int | None = None,
    progress: Progress | bool | None = None,
    devices: Devices = None,
) -> Fit:
    """Fit a model to quotes by least squares, with errors measured in what was quoted.

    Every number in the model is a parameter, except a grid's times and spots, and stays within
    its field's range. Look at `converged` before using the result. Under a plain `jax.grad`, the
    fitted model has slopes in the quotes and the market.

    Args:
        start_model: Where to start, or a list of starts, of which the best fit is returned.
        quotes: What to fit.
        market: The spot, rates and dividends, which are not fitted.
        optimizer: An Optax optimiser to use in place of Levenberg-Marquardt.
        method, devices: As for `price`. With several processes, each makes the same call.
        frozen: Names of fields to leave as they start, or a mapping from names to boolean masks.
        robust: The error, in the quotes' units, beyond which the loss grows only linearly; it may
            differ from quote to quote.
        penalty: A function from the model to extra residuals, whose squares join the loss.
        max_steps: When to give up: by default after 200 steps, or 5000 of an Optax optimiser.
        progress: Whether to show a line on stderr (by default, on a terminal after two seconds),
            or a function to call with the step and the loss as the fit goes on.

    Raises:
        ValueError: If an input is bad, or no start can price every quote.
    """
    starts = list(start_model) if isinstance(start_model, list | tuple) else [start_model]
    for start in starts or [start_model]:
        check_types(start_model=(start, Model, "BlackScholes(0.2), or a list of models"))
    check_types(
        quotes=(quotes, Quotes, "Quotes(contract, vol=...)"),
        market=(market, Market, "Market(...)"),
        method=(method, Method | None, "FiniteDifference()"),
        penalty=(penalty, Callable | None, "lambda model: model.vol - 0.2"),
    )
    check_own_currency(market)
    if under_trace(starts, robust):
        raise ValueError(NOT_TRACEABLE)
    if under_trace(quotes, market):
        given: dict[str, Any] = {
            "optimizer": optimizer,
            "method": method,
            "frozen": frozen,
            "robust": robust,
        }
        given |= {"penalty": penalty, "max_steps": max_steps, "progress": progress}
        return differentiable(
            functools.partial(calibrate, start_model, **given, devices=devices), quotes, market
        )
    if robust is not None and (
        isinstance(robust, bool) or not np.all(POSITIVE.holds(as_numbers("robust", robust)))
    ):
        raise ValueError(f"robust must be a positive error, such as 0.01 in vol, got {robust!r}")
    if max_steps is None:
        max_steps = SECOND_ORDER_STEPS if optimizer is None else _FIRST_ORDER_STEPS
    check_integer("max_steps", max_steps, 0, 10**8)
    if devices is None:
        devices = plain_mesh(placed_input(leaves((quotes, market))))
    starts, quotes, market = jax.tree.map(_in_doubles, (starts, quotes, market))
    smoothed = [smoothed_for(start, quotes, market) for start in starts]
    with spread_over(devices):
        objectives = [
            Objective(Parameters(start, frozen), quotes, market, method, robust, penalty)
            for start, _ in smoothed
        ]
    descent = None if optimizer is None else Descent(optimizer)
    with reporting(progress) as report, spread_over(devices):
        fits = [
            fit_of(objective, _minimum(objective, method, descent, max_steps, report), method)
            for objective in objectives
        ]
    fits = [
        replace(x, message=x.message + note) for x, (_, note) in zip(fits, smoothed, strict=True)
    ]
    # Among starts that reach the same minimum, one that is known to be there is the best.
    best, *others = sorted(
        fits, key=lambda fit: np.nan_to_num(fit.loss, nan=np.inf) * (1 - 1e-6 * fit.converged)
    )
    if not np.isfinite(best.loss):
        priced = np.isfinite(best.values)
        what = "penalty" if priced.all() else f"value for the quote{first_failure(priced)[1]}"
        raise ValueError(f"the starting model gives no finite {what}: choose another start")
    return replace(best, others=tuple(others))


def _in_doubles(value: Any) -> Any:
    """Rounding to float32 would hide the last steps of a fit."""
    inexact = eqx.is_inexact_array(value)
    return np.asarray(on_host(value), float) if inexact else value


def _minimum(
    objective: Objective,
    method: Method | None,
    descent: Descent | None,
    max_steps: int,
    report: Progress,
) -> Minimum:
    """By the quickest search that suits the model and the quotes."""
    forwards = method is None and by_forward_equation(objective)
    if forwards and _suits_surface_search(objective) and descent is None:
        minimum = fit_surface(objective, max_steps, report, polish=_is_polished(objective))[0]
        # It interpolates what early exercise adds, and the values reported are `price`'s own.
        early = objective.quotes.contract.is_american.any()
        return minimum._replace(aux=objective.exact_values(minimum.x)) if early else minimum
    if forwards or (method is None and by_formula(objective)):
        return fit_as_europeans(descent, objective, max_steps, report)
    return search(descent, objective, objective.parameters.vector(), max_steps, report)


def _suits_surface_search(objective: Objective) -> bool:
    contract, dividends = objective.quotes.contract, objective.market.dividends
    return (
        type(objective.parameters.start) is SplineLocalVol
        and contract.break_times() is None
        and not contract.is_bermudan.any()
        and (dividends is None or dividends.fractions is None)
    )


def _is_polished(objective: Objective) -> bool:
    """Whether a search goes to the very minimum. A large surface stops once its quotes are met."""
    start = objective.parameters.start
    return type(start) is not SplineLocalVol or (
        objective.quotes.bid is None and start.vols.size <= _SMALL_SURFACE
    )


def fit_of(objective: Objective, minimum: Minimum, method: Method | None = None) -> Fit:
    values, history = minimum.aux, minimum.history
    converged, message = minimum.outcome == Outcome.CONVERGED, verdict.message(minimum)
    real = np.isfinite(values) | (np.asarray(objective.quotes.weights) == 0)
    if converged and not real.all():
        converged = False
        message = (
            f"not converged; the model's price has no implied vol for the quote"
            f"{first_failure(real)[1]}: give it a weight of zero, or quote prices"
        )
    model, residuals = objective.parameters(minimum.x), objective.quotes.residuals(values)
    found = doubts(objective, minimum) if np.isfinite(history[-1]) and len(history) > 1 else ()
    message += "; but " * bool(found) + ", and ".join(found[:_MOST_DOUBTS_SHOWN])
    figures = float(history[-1]), values, np.asarray(residuals), history
    terms = FitSettings(
        objective.parameters, method, objective.robust, objective.penalty, _is_polished(objective)
    )
    given = objective.quotes, objective.market
    return Fit(model, converged, message, *figures, (), found, *given, _terms=terms)
