"""Running an Optax optimiser in compiled bursts, so that the host can report and be interrupted."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfd._numerics.minimise.descent import Best, Descent, DescentState
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress
from jaxfd._runtime.programs import program

_LONGEST_BURST = 256
_BURST_SECONDS = 0.25


@program("the start of a fit")
def _blanks(minimiser: Descent, function: Any, start: Array) -> tuple[Any, Any]:
    """Zeros for what the function returns beside its value, and the minimiser's first memory."""
    aux = jax.eval_shape(lambda x: function(x)[1], start)
    return jax.tree.map(jnp.zeros_like, aux), minimiser.memory(start)


@program("the steps of a fit")
def _burst(minimiser: Descent, function: Any, state: DescentState, steps: ArrayLike) -> tuple:
    def unfinished(carry: tuple[DescentState, Array, Array]) -> Array:
        return (carry[2] < steps) & (carry[0].outcome == Outcome.UNFINISHED)

    def advance(carry: tuple[DescentState, Array, Array]) -> tuple[DescentState, Array, Array]:
        state, losses, count = carry
        moved = minimiser.step(function, state)
        # A weakly typed leaf would make the next burst compile again.
        moved = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), moved, state)
        return moved, losses.at[count].set(moved.best.loss), count + 1

    return lax.while_loop(unfinished, advance, (state, jnp.zeros(_LONGEST_BURST), 0))


def minimise(
    minimiser: Descent,
    function: Any,
    start: np.ndarray,
    max_steps: int,
    progress: Progress | None = None,
) -> Minimum:
    """Evaluate `start`, then take up to `max_steps` steps."""
    start = np.asarray(start, float)
    aux, memory = _blanks(minimiser, function, start)
    state = DescentState(Best(start, np.asarray(np.inf), aux), np.zeros((), int), memory)
    history: list[float] = []
    steps = 1
    while state.outcome == Outcome.UNFINISHED and len(history) <= max_steps:
        began, steps = time.perf_counter(), min(steps, max_steps + 1 - len(history))
        state, losses, count = _burst(minimiser, function, state, np.asarray(steps))
        history.extend(losses[:count])
        if progress is not None:
            progress(len(history) - 1, float(history[-1]))
        pace = steps / (time.perf_counter() - began)
        steps = int(np.clip(pace * _BURST_SECONDS, 1, _LONGEST_BURST))
    return Minimum(state.best.x, state.best.aux, np.array(history), Outcome(int(state.outcome)))
