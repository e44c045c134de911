"""Any Optax optimiser as a minimiser."""

import functools
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .jacobian import linearised
from .loop import Best, Minimiser, Outcome, State, Vector, choose

# Up to this many parameters, forward mode gives a gradient sooner than reverse mode.
_FEW_PARAMETERS = 8
# Steps without a new lowest loss after which a search ends: if it has stopped moving, if it is
# near a minimum, and otherwise. Momentum can carry an optimiser uphill for a long time.
_STILL, _SETTLED, _PATIENCE = 5, 100, 500
# Noise in the loss can keep the gradient this many times above the tolerance.
_NEAR = 100.0


def _recipe(part: Any, depth: int = 0) -> Any:
    """A key that is equal for optimisers built alike: Optax makes new closures at every call."""
    if depth < 20:
        inner = functools.partial(_recipe, depth=depth + 1)
        if isinstance(part, FunctionType) and part.__module__.startswith("optax."):
            cells = [cell.cell_contents for cell in part.__closure__ or ()]
            return part.__code__, inner([cells, part.__defaults__, part.__kwdefaults__])
        if isinstance(part, tuple | list):
            return type(part), *map(inner, part)
        if isinstance(part, dict):
            return inner(list(part.items()))
    return (type(part), part) if isinstance(part, int | float | str | None) else id(part)


@dataclass(frozen=True)
class _Optimizer:
    recipe: Any
    transformation: Any = field(compare=False)


class _Memory(NamedTuple):
    x: Vector
    inner: Any
    idle: Array
    near: Array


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


class Descent(Minimiser):
    """Minimises `function(x) -> (loss, aux)`, scaled so that its curvature is of order one.

    Args:
        optimizer: An Optax gradient transformation, with or without a line search.
        tolerance: It has converged when the squared gradient, which is about what a step could
            still gain, is under this share of the loss.
        exact: A loss this low is a perfect fit. `None` is for a loss that can be negative, such
            as a log likelihood, whose gains count absolutely.
    """

    optimizer: _Optimizer = eqx.field(static=True)
    tolerance: Any
    exact: Any

    def __init__(self, optimizer: Any, tolerance: float = 1e-12, exact: float | None = 1e-17):
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(f"optimizer must be such as optax.lbfgs(), got {optimizer!r:.80}")
        self.optimizer = _Optimizer(_recipe(optimizer), optimizer)
        self.tolerance = np.asarray(tolerance)
        self.exact = None if exact is None else np.asarray(exact)

    def memory(self, start: np.ndarray) -> Any:
        return _Memory(start, self.optimizer.transformation.init(jnp.asarray(start)), 0, False)  # type: ignore[arg-type]

    def step(self, function: Any, state: State) -> State:
        import optax

        x, inner, idle, near = state.memory
        function = functools.partial(_evaluate, function)
        (loss, aux), gradient = jax.value_and_grad(function, has_aux=True)(x)
        gain = gradient @ gradient
        finite, first = jnp.isfinite(loss + gain), jnp.isinf(state.best.loss)
        better = finite & (loss < state.best.loss)
        updates, inner = optax.with_extra_args_support(self.optimizer.transformation).update(
            gradient, inner, x, value=loss, grad=gradient, value_fn=lambda x: function(x)[0]
        )

        def within(slack: float) -> Array:
            if self.exact is None:
                return gain <= slack**2 * self.tolerance
            return (gain <= slack**2 * self.tolerance * loss) | (loss <= slack**2 * self.exact)

        near, idle = jnp.where(better, within(_NEAR), near), jnp.where(better, 0, idle + 1)
        still = jnp.all(jnp.abs(updates) < 1e-9)
        ended = idle >= jnp.select([still, near], [_STILL, _SETTLED], _PATIENCE)
        outcome = jnp.select(
            [(better & within(1.0)) | (near & ended), ~finite, ended],
            [Outcome.CONVERGED, Outcome.NOT_FINITE, Outcome.STALLED],
            Outcome.UNFINISHED,
        )
        best = choose(better | first, Best(x, loss, aux), state.best)
        return State(best, outcome, _Memory(x + updates, inner, idle, near))
