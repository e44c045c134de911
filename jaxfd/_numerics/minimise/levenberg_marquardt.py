"""Nonlinear least squares, in fewer steps than optimistix takes: see the manual's Architecture."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Float

from jaxfd._numerics.minimise.iteration import Best, Minimiser, Outcome, State, Vector, choose
from jaxfd._numerics.minimise.jacobian import linearised

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-14, 1e6
# A parameter that the residuals barely feel is damped as if they felt it this much, relative to
# the one they feel most. Otherwise it would be thrown far away for next to no gain.
_LEAST_SCALE = 1e-4
# Where no step helps, noise in the residuals is to blame if this is all that is left to gain.
_NOISY_GAIN, _NOISY_STEP = 1e-4, 1e-5


class _Memory(NamedTuple):
    trial: Vector
    promised: Array
    gradient: Vector
    curvature: Float[Array, "parameters parameters"]
    scale: Vector
    damping: Array
    growth: Array
    near: Array


class LevenbergMarquardt(Minimiser):
    """Minimises the sum of squares of `function(x) -> (residuals, aux)`.

    Each step costs one Jacobian and one Cholesky factorisation. Damping follows Nielsen's rule,
    and scaling Moré's. A step to residuals that are not finite is taken back.

    Attributes:
        tolerance: It has converged when a step that damping does not hold back would lower the
            loss by less than this share, or move no parameter by more than this.
        linearise: `(function, x) -> (residuals, transposed Jacobian, aux)`, for a caller with a
            cheaper way than forward mode.
    """

    tolerance: Any = eqx.field(default=1e-9, converter=np.asarray)
    linearise: Callable[[Any, Array], tuple[Array, Array, Any]] = eqx.field(
        default=linearised, static=True
    )

    def memory(self, start: Vector) -> Any:
        zeros, square = jnp.zeros_like(start), jnp.zeros((len(start), len(start)))
        return _Memory(start, 1.0, zeros, square, zeros, _FIRST_DAMPING, 2.0, False)  # type: ignore[arg-type]

    def step(self, function: Any, state: State) -> State:
        old, first = state.memory, jnp.isinf(state.best.loss)
        residuals, slopes, aux = self.linearise(function, old.trial)
        loss, gradient, curvature = residuals @ residuals, slopes @ residuals, slopes @ slopes.T
        finite = jnp.isfinite(loss) & jnp.isfinite(jnp.trace(curvature))
        better = finite & (loss < state.best.loss)
        best = choose(better | first, Best(old.trial, loss, aux), state.best)
        gradient, curvature = choose(better, (gradient, curvature), (old.gradient, old.curvature))

        kept = (state.best.loss - loss) / old.promised
        easing = jnp.where(first, 1.0, jnp.clip(1 - (2 * kept - 1) ** 3, 0.1, 2.0))
        damping = jnp.maximum(old.damping * jnp.where(better, easing, old.growth), _LEAST_DAMPING)
        scale = jnp.maximum(old.scale, jnp.diag(curvature))
        scale = jnp.maximum(scale, _LEAST_SCALE * scale.max())

        step = -cho_solve(cho_factor(curvature + jnp.diag(damping * scale)), gradient)
        # A linear model is not trusted to more than double a parameter, or move a small one by one.
        reach = jnp.maximum(jnp.abs(best.x), 1.0)
        size = jnp.max(jnp.abs(step) / reach)
        step /= jnp.maximum(size, 1.0)
        promised = -step @ (2 * gradient + curvature @ step)

        def within(gain: Any, move: Any) -> Array:
            # Heavy damping makes any step small, which says nothing of the minimum.
            slack = jnp.maximum(damping / _FIRST_DAMPING, 1.0)
            small_gain = (promised * slack <= gain * best.loss) & (size <= 1)
            return small_gain | (size * slack <= move)

        near = within(_NOISY_GAIN, _NOISY_STEP) | (
            old.near & (loss > (1 - _NOISY_GAIN) * state.best.loss)
        )
        outcome = jnp.select(
            [
                first & ~finite,
                (best.loss == 0) | within(self.tolerance, self.tolerance),
                scale.max() == 0,
                near & ~better & (old.growth >= 8),
                damping > _MOST_DAMPING,
            ],
            [
                Outcome.NOT_FINITE,
                Outcome.CONVERGED,
                Outcome.FLAT,
                Outcome.CONVERGED,
                Outcome.STALLED,
            ],
            Outcome.UNFINISHED,
        )
        growth = jnp.where(better, 2.0, 2 * old.growth)
        memory = _Memory(best.x + step, promised, gradient, curvature, scale, damping, growth, near)
        return State(best, outcome, memory)
