"""An axis along which nothing diffuses, for one problem at a time. Values move along it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._numerics import safe


def _arcsinh(z: Array) -> Array:
    """Without its sign."""
    return jnp.log(jnp.abs(z) + jnp.sqrt(1 + z * z))


class Stretch(NamedTuple):
    """The inverse of a sinh map about a `centre`, which falls on the node `middle`.

    Attributes:
        down, up: How many nodes there are to a unit of the map, on each side.
    """

    centre: Array
    in_logs: Array
    width: Array
    middle: Array
    down: Array
    up: Array

    def __call__(self, x: Array) -> Array:
        # Single precision will do to pick a stencil, and is several times as fast.
        ratio = jnp.maximum(x / jnp.where(self.in_logs, self.centre, 1.0), 1e-30)
        logs, gaps = jnp.log(ratio.astype(jnp.float32)), (x - self.centre).astype(jnp.float32)
        z = jnp.where(self.in_logs, logs, gaps) / self.width.astype(jnp.float32)
        return self.middle + _arcsinh(z) * jnp.where(z < 0, -self.down, self.up)


class Levels(NamedTuple):
    """Rising values of a variable.

    Attributes:
        position: Roughly where a value lies among the `nodes`, which are at 0, 1, 2 and so on.
            `None` if they are all the values that the variable can take.
        centre: The index of the node on which it starts.
    """

    nodes: Float[Array, "levels 1"]
    position: Stretch | Callable[[Array], Array] | None = None
    centre: Array | int = 0

    @staticmethod
    def about(
        centre: Array, span: tuple[Array, Array], core: Array | float, intervals: int, coarsest: int
    ) -> "Levels":
        """Sinh-stretched over a `span`, in the log if that is positive.

        Nodes are nearly uniform within the share `core` of the span from the `centre`.
        That is a node, and stays one on a grid up to `coarsest` times coarser.
        """
        in_logs, ends = span[0] > 0, jnp.stack(span)
        ends = jnp.where(in_logs, jnp.log(ends / centre), ends - centre)
        width = core * (ends[1] - ends[0])
        below, above = _arcsinh(ends / width)
        middle = coarsest * jnp.round(intervals / coarsest * below / (below + above))
        down, up = safe.divide(middle, below), safe.divide(intervals - middle, above)
        index = jnp.arange(intervals + 1)[:, None] - middle
        moves = width * jnp.sinh(safe.divide(index, jnp.where(index < 0, down, up)))
        nodes = jnp.where(in_logs, centre * jnp.exp(moves), centre + moves)
        return Levels(nodes, Stretch(centre, in_logs, width, middle, down, up), middle)

    def coarser(self, factor: int) -> "Levels":
        if not isinstance(fine := self.position, Stretch):
            return self
        coarse = Stretch._make([*fine[:3], *(x / factor for x in fine[3:])])
        return Levels(self.nodes[::factor], coarse, self.centre // factor)

    def stencil(self, at: Array) -> tuple[Array, list[Array]]:
        """The first node that each point is read from, and the weights of the nodes from there on.

        Between nodes a range is cubic, and a list of values is linear. Both are straight beyond.
        """
        nodes, count, held = self.nodes[:, 0], len(self.nodes), lax.stop_gradient(at)
        if self.position is None:
            width, cell = 2, jnp.sum(held[..., None] >= nodes, axis=-1) - 1
        else:
            width, cell = 4, jnp.floor(self.position(held))
        first = jnp.clip(cell + 1 - width // 2, 0, count - width).astype(jnp.int32)
        if count == width:
            first = jnp.zeros((1,) * at.ndim, jnp.int32)
        x = [take_rows(nodes, first + k) for k in range(width)]
        weights: list[Any] = [
            math.prod(at - x[j] for j in range(width) if j != k)
            / math.prod(x[k] - x[j] for j in range(width) if j != k)
            for k in range(width)
        ]
        if width == 2:
            return first, weights
        for outside, near, far in ((at < nodes[0], 0, 1), (at > nodes[-1], width - 1, width - 2)):
            share = (at - x[near]) / (x[far] - x[near])
            line = {near: 1 - share, far: share}
            weights = [jnp.where(outside, line.get(k, 0.0), w) for k, w in enumerate(weights)]
        return first, weights


def take_rows(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
