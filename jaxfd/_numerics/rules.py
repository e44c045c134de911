"""What a recurrence does, apart from how a platform runs it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import partial_eval


def common_shape(inputs: Sequence[Any]) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(x.shape for x in inputs))


def previous(states: Array, reverse: bool, axis: int = 0) -> Array:
    """The state each node starts from."""
    padding = [(0, 0, 0)] * states.ndim
    padding[axis] = (-1, 1, 0) if reverse else (1, -1, 0)
    return lax.pad(states, jnp.zeros((), states.dtype), padding)


class Rule(NamedTuple):
    """A step from one row's state to the next.

    Attributes:
        structure: That of the step's inputs.
        parts: How many arrays the state has.
        reverse: Whether to start from the last row.
        hidden: How many parts, from the first, are not returned.
        tallies: How many parts, from the last, keep the largest value that any row gives them
            from zero. Only that is returned, and it has no derivative.
        pivots: Whether the first part has the form `a / (1 + b * state)`.
        over: The position of an input whose memory the last whole result may take.
    """

    step: Callable[..., tuple[Array, ...]]
    structure: Any
    parts: int = 1
    reverse: bool = False
    hidden: int = 0
    tallies: int = 0
    pivots: bool = False
    over: int | None = None
    axis: int = 0

    @property
    def whole(self) -> int:
        """How many parts are not tallies."""
        return self.parts - self.tallies

    def row(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[: self.axis], 1, *shape[self.axis + 1 :])

    def previous(self, states: Array) -> Array:
        return previous(states, self.reverse, self.axis)

    def apply(self, *arguments: Array) -> tuple[Array, ...]:
        """The step, on the previous state followed by the leaves of the inputs."""
        alike = jnp.broadcast_arrays(*arguments)
        return self.step(*alike[: self.parts], *self.structure.unflatten(alike[self.parts :]))

    def change(self, part: int, at: Sequence[Array], dots: dict[int, Array]) -> tuple[Array, Array]:
        """One part of the result, and its change with the arguments at the positions of `dots`."""

        def vary(values: dict[int, Array]) -> Array:
            return self.apply(*(values.get(k, x) for k, x in enumerate(at)))[part]

        return jax.jvp(vary, ({k: at[k] for k in dots},), (dots,))

    def reads(self, f: Callable[..., Any], dtype: Any) -> list[bool]:
        """Which arguments matter to `f`, which takes those of `apply`."""
        count = self.parts + self.structure.num_leaves
        program = jax.make_jaxpr(f)(*[jnp.zeros((), dtype)] * count).jaxpr
        return partial_eval.dce_jaxpr(program, [True] * len(program.outvars))[1]
