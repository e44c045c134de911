"""What a recurrence does, apart from how a platform runs it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


def common_shape(inputs: Sequence[Any]) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(x.shape for x in inputs))


def previous(states: Array, reverse: bool, axis: int = 0) -> Array:
    """The state each node starts from."""
    padding = [(0, 0, 0)] * states.ndim
    padding[axis] = (-1, 1, 0) if reverse else (1, -1, 0)
    return lax.pad(states, jnp.zeros((), states.dtype), padding)


class Recurrence(NamedTuple):
    """A step from one row's state to the next.

    Each part's step is linear in that part, unless `ratio` or `floored` says otherwise.

    Attributes:
        structure: That of the step's inputs.
        parts: How many arrays the state has.
        reverse: Whether to start from the last row.
        hidden: How many parts, from the first, are not returned.
        tallies: How many parts, from the last, keep the largest value that any row gives them
            from zero. Only that is returned, and it has no derivative.
        ratio: For a first part whose step is `(a x + b) / (c x + d)`, a function from the inputs
            to `a, b, c, d`. The second part is then a by-product, which no step reads.
        floored: For a single part whose step is `max(weight x + source, floor)` or near it, a
            function from the inputs to `weight, source, floor`.
        over: The position of an input whose memory the last whole result may take.
    """

    step: Callable[..., tuple[Array, ...]]
    structure: Any
    parts: int = 1
    reverse: bool = False
    hidden: int = 0
    tallies: int = 0
    ratio: Callable[..., tuple[Array, ...]] | None = None
    floored: Callable[..., tuple[Array, ...]] | None = None
    over: int | None = None
    axis: int = 0

    @property
    def whole(self) -> int:
        """How many parts are not tallies."""
        return self.parts - self.tallies

    def is_by_product(self, part: int) -> bool:
        return self.ratio is not None and part == 1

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
