"""Any Optax optimiser as a minimiser."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._numerics.minimise.jacobian import linearised
from jaxfd._numerics.minimise.optimizer import Optimizer
from jaxfd._numerics.minimise.outcome import Outcome

# Up to this many parameters, forward mode gives a gradient sooner than reverse mode.
_FEW_PARAMETERS = 8
# Steps without a new lowest loss after which a search ends: if it has stopped moving, if it is
# near a minimum, and otherwise. Momentum can carry an optimiser uphill for a long time.
_STILL, _SETTLED, _PATIENCE = 5, 100, 500
# Noise in the loss can keep the gradient this many times above the tolerance.
_NEAR = 100.0


Vector = Float[Array, " parameters"]


class Best(NamedTuple):
    """The lowest point so far, and what the function returned there beside its value."""

    x: Any
    loss: Any
    aux: Any


class DescentState(NamedTuple):
    best: Best
    outcome: Any
    memory: Any


class _Memory(NamedTuple):
    x: Vector
    inner: Any
    idle: Array
    near: Array
    has_moved: Array


@eqx.filter_custom_jvp
def _in_forward_mode(x: Vector, function: Any) -> tuple[Array, Any]:
    """`function(x)`, differentiated in forward mode even when a line search asks for reverse."""
    return function(x)


@_in_forward_mode.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple:
    loss, gradient, aux = linearised(primals[1], primals[0])
    return (loss, aux), (gradient @ tangents[0], jax.tree.map(jnp.zeros_like, aux))


@eqx.filter_jit
def _evaluate(function: Any, x: Vector) -> tuple[Array, Any]:
    """Under its own `jit`, so that the line search reuses the step's trace."""
    return _in_forward_mode(x, function) if len(x) <= _FEW_PARAMETERS else function(x)


class Descent(eqx.Module):
    """Minimises `function(x) -> (loss, aux)`, scaled so that its curvature is of order one.

    Args:
        optimizer: An Optax gradient transformation, with or without a line search.
        tolerance: It has converged when the squared gradient, which is about what a step could
            still gain, is under this share of the loss.
        exact: A loss this low is a perfect fit. `None` is for a loss that can be negative, such
            as a log likelihood, whose gains count absolutely.
    """

    optimizer: Optimizer = eqx.field(static=True)
    tolerance: Any
    exact: Any

    def __init__(self, optimizer: Any, tolerance: float = 1e-12, exact: float | None = 1e-17):
        self.optimizer = Optimizer.of(optimizer)
        self.tolerance = np.asarray(tolerance)
        self.exact = None if exact is None else np.asarray(exact)

    def memory(self, start: Vector) -> Any:
        """What is carried from step to step."""
        return _Memory(start, self.optimizer.start(start), 0, False, False)  # type: ignore[arg-type]

    def step(self, function: Any, state: DescentState) -> DescentState:
        """Evaluate one point. The first step finds `state.best` with an infinite loss."""
        x, inner, idle, near, has_moved = state.memory
        function = functools.partial(_evaluate, function)
        (loss, aux), gradient = jax.value_and_grad(function, has_aux=True)(x)
        gain = gradient @ gradient
        finite, first = jnp.isfinite(loss + gain), jnp.isinf(state.best.loss)
        better = finite & (loss < state.best.loss)
        updates, inner = self.optimizer.step(x, inner, loss, gradient, lambda x: function(x)[0])

        def within(slack: float) -> Array:
            if self.exact is None:
                return gain <= slack**2 * self.tolerance
            return (gain <= slack**2 * self.tolerance * loss) | (loss <= slack**2 * self.exact)

        near = jnp.where(better, within(_NEAR), near)
        # Warm-ups and accumulated gradients stand still too, and then go on.
        decided = near | self.optimizer.searches_lines
        idle = jnp.where(better | ~(has_moved | decided), 0, idle + 1)
        stationary = decided & jnp.all(jnp.abs(updates) < 1e-9)
        ended = idle >= jnp.select([stationary, near], [_STILL, _SETTLED], _PATIENCE)
        outcome = jnp.select(
            [(better & within(1.0)) | (near & ended), ~finite, ended],
            [Outcome.CONVERGED, Outcome.NOT_FINITE, Outcome.STALLED],
            Outcome.UNFINISHED,
        )
        best = jax.tree.map(
            functools.partial(jnp.where, better | first), Best(x, loss, aux), state.best
        )
        has_moved |= jnp.any(x + updates != x)
        return DescentState(best, outcome, _Memory(x + updates, inner, idle, near, has_moved))
