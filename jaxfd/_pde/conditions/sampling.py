"""Averaging a function of two variables onto a grid, from samples in each cell."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._numerics.grids import Plane


def _fibonacci_lattice(count: int) -> np.ndarray:
    """`count` points, a Fibonacci number, in the unit square; no two share a row or column."""
    stride, index = round(count * (np.sqrt(5) - 1) / 2), np.arange(count)
    return (np.stack([index, index * stride % count], axis=1) + 0.5) / count


def plane_average(f: Callable[[Array, Array], Plane], count: int) -> Plane:
    """Values at the nodes that give a kink or jump its true weight, wherever it falls.

    `f(s, t)` is the function at those shares of the way across each cell, for one more cell than
    there are nodes on each axis. Its average against each node's hat function is sharpened, so
    that a smooth function keeps its values to fourth order.
    """

    def add(sums: tuple[Plane, ...], point: Array) -> tuple[tuple[Plane, ...], None]:
        s, t = point
        values = f(s, t) / count
        weights = s * t, s * (1 - t), (1 - s) * t, (1 - s) * (1 - t)
        return tuple(x + weight * values for x, weight in zip(sums, weights, strict=True)), None

    zero = jnp.zeros(jax.eval_shape(f, 0.0, 0.0).shape)
    a, b, c, d = lax.scan(jax.checkpoint(add), (zero,) * 4, _fibonacci_lattice(count))[0]
    average = a[:-1, :-1] + b[:-1, 1:] + c[1:, :-1] + d[1:, 1:]
    for _ in range(2):
        bend = jnp.pad(jnp.diff(average, 2, axis=0), [(1, 1)] + [(0, 0)] * (average.ndim - 1))
        average = jnp.swapaxes(average - bend / 12, 0, 1)
    return average


Cells = Callable[[Array | float, Array | float], tuple[Plane, Any]]
"""The two variables at given shares of the way across each cell. The second may have parts."""


def in_cells(nodes: Array, share: Array | float, axis: int) -> Array:
    """Points in each cell along `axis`, and in one of no width beyond each end."""
    index = np.arange(nodes.shape[axis])
    start, end = (jnp.take(nodes, k, axis) for k in (np.r_[0, index], np.r_[index, index[-1]]))
    return start + share * (end - start)
