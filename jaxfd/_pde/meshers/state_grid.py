"""Any number of axes along which nothing diffuses."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._pde.meshers.levels import Levels, take_rows

Values = Float[Array, "x levels y 1"]
Point = Sequence[Float[Array, "#x points 1 1"]]
"""A coordinate along each axis."""


class StateGrid(NamedTuple):
    """Every combination of its axes' levels, in one row along the second axis of a field.

    An equation treats all those combinations alike, and so need not know how many axes there are.
    """

    axes: tuple[Levels, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.nodes) for axis in self.axes)

    @property
    def _strides(self) -> list[int]:
        return [math.prod(self.shape[k + 1 :]) for k in range(len(self.axes))]

    @property
    def ranged(self) -> list[int]:
        """The axes that sample a range, and do not just list the values that can occur."""
        return [k for k, axis in enumerate(self.axes) if axis.position is not None]

    @property
    def centre(self) -> Array:
        """The place in the row of the combination in which each axis is at its own centre."""
        places = (
            axis.centre * stride for axis, stride in zip(self.axes, self._strides, strict=True)
        )
        return jnp.int32(sum(places)).ravel()[0]

    def coarser(self, factor: int) -> "StateGrid":
        return StateGrid(tuple(axis.coarser(factor) for axis in self.axes))

    @property
    def nodes(self) -> tuple[Float[Array, "1 levels 1 1"], ...]:
        """The coordinates of every combination."""
        grids = jnp.meshgrid(*(axis.nodes[:, 0] for axis in self.axes), indexing="ij")
        return tuple(grid.reshape(1, -1, 1, 1) for grid in grids)

    def unfolded(self, values: Values) -> Float[Array, "x *axes y 1"]:
        return values.reshape(len(values), *self.shape, *values.shape[2:])

    def along(
        self, axis: int, values: Float[Array, "x levels 1 1"]
    ) -> Float[Array, "x own rest 1"]:
        """With one axis second, and the combinations of the others third."""
        moved = jnp.moveaxis(self.unfolded(values), 1 + axis, 1)
        return moved.reshape(*moved.shape[:2], -1, 1)

    def in_a_row(self, axis: int, values: Float[Array, "x own rest 1"]) -> Values:
        """The inverse of `along`."""
        others = self.shape[:axis] + self.shape[axis + 1 :]
        moved = jnp.moveaxis(values.reshape(*values.shape[:2], *others), 1, 1 + axis)
        return moved.reshape(len(values), -1, 1, 1)

    def read(self, values: Values, at: Point) -> Float[Array, "x points y 1"]:
        """`values` at other points, interpolated along each axis as its `stencil` says."""
        if not self.axes:
            return values
        firsts, weights = zip(*map(Levels.stencil, self.axes, at), strict=True)
        start = math.prod(self.shape) * jnp.arange(len(values), dtype=jnp.int32)[:, None]
        start += sum(x[..., 0, 0] * stride for x, stride in zip(firsts, self._strides, strict=True))
        flat, terms = values.reshape(-1, *values.shape[2:]), []
        for corner in itertools.product(*map(enumerate, weights)):
            steps, shares = zip(*corner, strict=True)
            offset = sum(k * stride for k, stride in zip(steps, self._strides, strict=True))
            terms.append(math.prod(shares[1:], start=shares[0]) * take_rows(flat, start + offset))
        return sum(terms[1:], terms[0])
