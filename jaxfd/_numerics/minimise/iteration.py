"""What every minimiser has: a state, a step, and an outcome."""

import abc
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

Vector = Float[Array, " parameters"]
Progress = Callable[[int, float], None]
"""Called between bursts with the steps taken and the lowest loss so far."""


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
    def memory(self, start: Vector) -> Any:
        """What the iteration carries from step to step."""

    @abc.abstractmethod
    def step(self, function: Any, state: State) -> State:
        """Evaluate one point. The first step finds `state.best` with an infinite loss."""


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
