"""A parametric drift and local vol from a history of prices, by maximum likelihood."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._calibration import verdict
from jaxfd._calibration.bursts import minimise
from jaxfd._calibration.estimate import series, shapiro_wilk
from jaxfd._calibration.parameters import Frozen, Parameters, named_values
from jaxfd._calibration.progress import reporting
from jaxfd._inputs.conversions import Numbers, as_numbers, check_integer
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._inputs.functions import Function
from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.minimise.descent import Descent
from jaxfd._numerics.minimise.outcome import Outcome
from jaxfd._runtime.programs import program
from jaxfd._verbs.checks import check_types

# A direction with less than this share of the largest curvature is not determined by the data.
_LEAST_INFORMATION = 1e-10


@dataclass(frozen=True, eq=False)
class ModelEstimate(Tabular):
    """The most likely `dS = drift(t) S dt + sigma(S, t) S dW`, with `t` from the first price.

    Attributes:
        model: The model that gives `sigma`.
        drift: The drift, in the form it was given.
        model_error: A pytree like `model` that holds standard errors, zero for what was not fitted.
        drift_error: The same for `drift`.
        log_likelihood: Of the prices, given the first.
        shapiro_w: The Shapiro-Wilk statistic of the returns once standardised by the fit.
        shapiro_p: The chance of so low a statistic if the model is right.
        converged: Whether this is a maximum that determines every parameter.
        message: How the search ended and, if it did not converge, what to change.
    """

    model: Any
    drift: Any
    model_error: Any
    drift_error: Any
    log_likelihood: float
    shapiro_w: float
    shapiro_p: float
    converged: bool
    message: str

    def _columns(self) -> Columns:
        """A row for each parameter."""
        found = (self.model, self.drift), (self.model_error, self.drift_error)
        named = [{**named_values(model), **named_values(drift, "drift")} for model, drift in found]
        values, errors = (list(each.values()) for each in named)
        return {"parameter": list(named[0]), "value": values, "standard_error": errors}


class _Likelihood(eqx.Module):
    """`x -> (minus the mean log likelihood of Euler steps, the standardised returns)`."""

    parameters: Parameters
    prices: Numbers
    dt: Numbers

    def __call__(self, x: Array) -> tuple[Array, Array]:
        parts = self.parameters(x)
        model, drift = parts["model"], parts["drift"]
        spots, times = self.prices[:-1], self.dt * jnp.arange(len(self.prices) - 1)
        rate = drift(times) if callable(drift) else jnp.polyval(jnp.ravel(drift)[::-1], times)
        deviation = model.local_vol(spots, times) * spots * jnp.sqrt(self.dt)
        shocks = (jnp.diff(self.prices) - rate * spots * self.dt) / deviation
        misfit = shocks**2 / 2 + jnp.log(2 * jnp.pi * deviation**2) / 2
        return jnp.mean(misfit), shocks


@program("a likelihood's curvature")
def _hessian(likelihood: _Likelihood, x: Numbers) -> Array:
    return jax.hessian(lambda x: likelihood(x)[0])(x)


@program("the standard errors")
def _in_own_units(parameters: Parameters, x: Numbers, errors: Numbers) -> Any:
    """Each parameter depends on one element of `x`, so one tangent carries every error over."""
    return jax.jvp(parameters, (x,), (errors,))[1]


@standard_arithmetic
def estimate_model(
    history: Any,
    start_model: Model,
    *,
    drift: Any = 0.0,
    periods_per_year: float | None = None,
    optimizer: Any = None,
    frozen: Frozen = (),
    max_steps: int = 5000,
) -> ModelEstimate:
    """Fit a drift and a local vol to a history, taking each period as one Euler step.

    Args:
        history: A `History`, or evenly spaced prices, oldest first.
        start_model: Any one-factor model, such as `CEV`, at the values to start from.
        drift: Where the drift starts: a number, the coefficients of a polynomial in time from
            the constant up, or a callable pytree (an `equinox.Module`) of one time.
        periods_per_year: As for `estimate`.
        optimizer: An Optax optimiser; by default `optax.lbfgs()`.
        frozen: As for `calibrate`; it may also name `"drift"`.
        max_steps: When to give up.
    """
    import optax

    check_types(start_model=(start_model, Model, "CEV(0.2, 1.0, level=100)"))
    check_integer("max_steps", max_steps, 0, 10**8)
    if not start_model.one_factor:
        raise ValueError(f"prices alone do not show the vol of a {type(start_model).__name__}")
    if shape := batch_shape(leaves(start_model)):
        raise ValueError(f"start_model must be one model, got a batch of shape {shape}")
    prices, dt = series(history, periods_per_year)
    rate = Function("drift", drift, 1) if callable(drift) else as_numbers("drift", drift)
    parameters = Parameters({"model": start_model, "drift": rate}, frozen)
    likelihood = _Likelihood(parameters, prices, np.asarray(dt))
    # The loss is a mean, so this leaves each parameter far inside its standard error.
    minimiser = Descent(optax.lbfgs() if optimizer is None else optimizer, 1e-16, exact=None)
    with reporting(None) as report:
        minimum = minimise(minimiser, likelihood, parameters.vector(), max_steps, report)
    if not np.isfinite(minimum.history[0]):
        raise ValueError("the start gives some price no likelihood: its vol must be positive")

    converged, message = minimum.outcome == Outcome.CONVERGED, verdict.message(minimum)
    information = np.asarray(_hessian(likelihood, minimum.x)) * len(minimum.aux)
    strengths = np.linalg.eigvalsh(np.nan_to_num(information))
    if strengths[0] > _LEAST_INFORMATION * strengths[-1] > 0:
        errors = np.sqrt(np.diag(np.linalg.inv(information)))
    else:
        errors = np.full(len(information), np.nan)
        if converged:
            converged = False
            message = "not converged; the history does not determine every parameter: freeze some"
    found = parameters(minimum.x)
    spread = jax.tree.map(np.asarray, _in_own_units(parameters, minimum.x, errors))
    return ModelEstimate(
        found["model"],
        _as_given(found["drift"]),
        spread["model"],
        _as_given(spread["drift"]),
        -float(minimum.history[-1]) * len(minimum.aux),
        *shapiro_wilk(minimum.aux),
        converged,
        message,
    )


def _as_given(drift: Any) -> Any:
    return eqx.combine(drift.arrays, drift.rest) if isinstance(drift, Function) else drift
