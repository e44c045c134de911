"""Nodes crowded about a centre by a sinh map (Tavella and Randall, 2000)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.grids import Field


def sinh_grid(intervals: int, core: Array, before: Array, after: Array) -> Field:
    """Nodes from `-before` to `after`, the middle one at zero, near uniform within `core` of it.

    The map is smooth and does not depend on `intervals`, as Richardson extrapolation needs.
    """
    xp = namespace(core, before, after)
    u = xp.linspace(-1.0, 1.0, intervals + 1).reshape(-1, *[1] * core.ndim)
    ends = xp.stack([before, after]) / core
    left, right = xp.log(ends + xp.sqrt(1 + ends**2))
    # The parabola through both ends is monotone while neither is three times the other.
    left, right = xp.maximum(left, right / 2), xp.maximum(right, left / 2)
    rise = xp.exp(u * (right + left) / 2 + u**2 * (right - left) / 2)
    return core * (rise - 1 / rise) / 2


def folded_about_the_middle(nodes: Field, factor: Array) -> Field:
    """Every `factor`th node, with the two ends repeated to make up the same number."""
    middle = len(nodes) // 2
    return nodes[jnp.clip(middle + factor * jnp.arange(-middle, middle + 1), 0, 2 * middle)]


def middle_of(nodes: Field, factor: int) -> slice:
    """Which of those are not repeats."""
    middle = len(nodes) // 2
    return slice(middle - middle // factor, middle + middle // factor + 1)


class PinnedSinh(NamedTuple):
    """Nodes out to `reach` either side of zero, nearly uniform within `core`.

    Attributes:
        mark: Where one node must fall. The others shift by up to half a cell to let it.
    """

    core: Array
    reach: Array
    mark: Array

    def _pitch(self, intervals: int) -> Array:
        return jnp.arcsinh(self.reach / self.core) / (intervals // 2)

    def _marked(self, intervals: int) -> Array:
        return jnp.arcsinh(self.mark / self.core) / self._pitch(intervals) + intervals // 2

    def marked_node(self, intervals: int) -> Array:
        return jnp.round(self._marked(intervals)).astype(int)

    def at(self, index: Array, intervals: int) -> Array:
        """The positions of nodes, or of points between them."""
        shift = self._marked(intervals) - self.marked_node(intervals) - intervals // 2
        return self.core * jnp.sinh((index[:, None] + shift) * self._pitch(intervals))
