"""The integral term of an equation with jumps: `E v(x J) - v(x)`, for a lognormal factor `J`.

The values are taken to be straight between nodes and beyond the ends. Such a function is a line
plus a kink at each node, and the mean of a kink is Black's formula. So the integral is exact for
straight lines, however narrow the jumps are beside the cells, and wherever they land.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field
from jaxfd._numerics.normal import fast_cdf

_DEGREE = 14
# Jumps of one exact size are given this deviation, far below any cell's width.
_LEAST_VOL = 1e-6


class JumpIntegral(NamedTuple):
    """On monotone nodes.

    Attributes:
        kinks: What a jump from each node gains from a unit rise in slope at each node.
        per_gap: The reciprocal of each cell's signed width.
        moves: How far a jump moves each node, on average.
    """

    kinks: Float[Array, "start kink lanes"]
    per_gap: Field
    moves: Field

    @staticmethod
    def of(x: Field, mean: Array, vol: Array) -> "JumpIntegral":
        """`log J` has this `mean` and `vol`. A node at or below zero does not jump."""
        vol, positive = safe.at_least(vol, _LEAST_VOL), x > 0
        growth, size = mean + vol**2 / 2, jnp.where(positive, x, 0.0)
        logs = lax.optimization_barrier(jnp.log(jnp.where(positive, x, 1e-300)))
        start, kink = size[:, None], size[None]
        # The option out of the money is taken, which is the put where the two nodes are one.
        side, d2 = jnp.where(kink > start, 1.0, -1.0), (logs[:, None] - logs[None] + mean) / vol
        asset, cash = (fast_cdf(side * d, _DEGREE) for d in (d2 + vol, d2))
        moves = size * jnp.expm1(growth)
        kinks = side * (start * jnp.exp(growth) * asset - kink * cash)
        kinks += jnp.where(kink == start, moves[:, None] / 2, 0.0)
        rising = jnp.sign(x[-1] - x[0])
        return JumpIntegral(rising * kinks, safe.divide(1.0, jnp.diff(x, axis=0)), moves)

    def _slopes(self, values: Field) -> Field:
        """Of each cell, and beyond each end."""
        slopes = jnp.diff(values, axis=0) * _like(self.per_gap, values)
        return jnp.concatenate([slopes[:1], slopes, slopes[-1:]])

    def compensated(self, values: Field) -> Field:
        """The integral, less what it would be along the tangent at each node."""
        bends = jnp.diff(self._slopes(values), axis=0)
        return jnp.einsum("ijl,j...l->i...l", self.kinks, bends)

    def apply(self, values: Field) -> Field:
        slopes = self._slopes(values)
        return self.compensated(values) + _like(self.moves, values) * (slopes[1:] + slopes[:-1]) / 2


def _like(field: Field, values: Field) -> Field:
    return jnp.expand_dims(field, tuple(range(1, values.ndim - 1)))
