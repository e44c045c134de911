"""Running a minimiser in compiled bursts, so that the host can report and be interrupted."""

import abc
import enum
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfd._compat import compiler_options

Vector = Float[Array, " parameters"]
Progress = Callable[[int, float], None]
"""Called between bursts with the steps taken and the lowest loss so far."""

_LONGEST_BURST = 256
_BURST_SECONDS = 0.25


class Outcome(enum.IntEnum):
    UNFINISHED = 0
    CONVERGED = 1
    STALLED = 2  # no step lowers the loss, though its slope says that one should
    NOT_FINITE = 3  # the loss or its slope is not a number
    FLAT = 4  # the loss does not depend on the parameters


class Best(NamedTuple):
    """The lowest point so far, and what the function returned there beside its value."""

    x: Any
    loss: Any
    aux: Any


class State(NamedTuple):
    best: Best
    outcome: Any
    memory: Any


class Minimum(NamedTuple):
    """Where a search ended. `history` is the lowest loss after each step, the start included.

    `curvature` is the residuals' Jacobian times its transpose there, if the search worked it out.
    """

    x: np.ndarray
    aux: Any
    history: np.ndarray
    outcome: Outcome
    curvature: np.ndarray | None = None


class Minimiser(eqx.Module):
    """An iteration on a function `x -> (value, aux)`.

    Pass the function as a pytree that holds its data, and new data will not recompile it.
    """

    @abc.abstractmethod
    def memory(self, start: np.ndarray) -> Any:
        """What the iteration carries from step to step."""

    @abc.abstractmethod
    def step(self, function: Any, state: State) -> State:
        """Evaluate one point. The first step finds `state.best` with an infinite loss."""


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


@eqx.filter_jit
def _blank_aux(function: Any, start: np.ndarray) -> Any:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda x: function(x)[1], start))


def _burst(minimiser: Minimiser, function: Any, state: State, steps: ArrayLike) -> tuple:
    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        return (carry[2] < steps) & (carry[0].outcome == Outcome.UNFINISHED)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, losses, count = carry
        moved = minimiser.step(function, state)
        # A weakly typed leaf would make the next burst compile again.
        moved = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), moved, state)
        return moved, losses.at[count].set(moved.best.loss), count + 1

    return lax.while_loop(unfinished, advance, (state, jnp.zeros(_LONGEST_BURST), 0))


@functools.cache
def _compiled_burst() -> Callable[..., Any]:
    options = compiler_options()
    return eqx.filter_jit(_burst, compiler_options=options)  # type: ignore[call-overload]


def minimise(
    minimiser: Minimiser,
    function: Any,
    start: np.ndarray,
    max_steps: int,
    progress: Progress | None = None,
) -> Minimum:
    """Evaluate `start`, then take up to `max_steps` steps."""
    start = np.asarray(start, float)
    best = Best(start, np.inf, _blank_aux(function, start))
    state = jax.tree.map(np.asarray, State(best, np.zeros((), int), minimiser.memory(start)))
    history: list[float] = []
    steps = 1
    while state.outcome == Outcome.UNFINISHED and len(history) <= max_steps:
        began, steps = time.perf_counter(), min(steps, max_steps + 1 - len(history))
        burst = _compiled_burst()(minimiser, function, state, np.asarray(steps))
        state, losses, count = jax.tree.map(np.asarray, burst)
        history.extend(losses[:count])
        if progress is not None:
            progress(len(history) - 1, float(history[-1]))
        pace = steps / (time.perf_counter() - began)
        steps = int(np.clip(pace * _BURST_SECONDS, 1, _LONGEST_BURST))
    outcome, curvature = Outcome(int(state.outcome)), getattr(state.memory, "curvature", None)
    return Minimum(state.best.x, state.best.aux, np.array(history), outcome, curvature)
