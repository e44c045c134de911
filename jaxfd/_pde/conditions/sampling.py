"""Averaging a function of several variables onto a grid, from samples in each cell."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._numerics.grids import Plane


def _lattice(count: int, dimensions: int) -> np.ndarray:
    """`count` points, a Fibonacci number, in the unit cube; no two share a coordinate."""
    index = np.arange(count)[:, None]

    def korobov(stride: int) -> np.ndarray:
        return index * stride ** np.arange(dimensions) % count

    def nearest(stride: int) -> int:
        points = korobov(stride)[1:]
        return (np.minimum(points, count - points) ** 2).sum(1).min()

    # In a square the golden ratio spreads them best. In a cube the best stride is sought.
    strides = [x for x in range(count) if math.gcd(x, count) == 1]
    best = round(count * (np.sqrt(5) - 1) / 2) if dimensions == 2 else max(strides, key=nearest)
    return (korobov(best) + 0.5) / count


def cell_average(f: Callable[..., Plane], count: int, dimensions: int = 2) -> Plane:
    """Values at the nodes that give a kink or jump its true weight, wherever it falls.

    `f(s, t, ...)` is the function at those shares of the way across each cell, for one more cell
    than there are nodes on each axis. Its average against each node's hat function is sharpened, so
    that a smooth function keeps its values to fourth order.
    """
    corners = list(itertools.product((True, False), repeat=dimensions))

    def add(sums: list[Plane], point: Array) -> tuple[list[Plane], None]:
        values = f(*point) / count
        weights = (
            math.prod(point[k] if far else 1 - point[k] for k, far in enumerate(corner))
            for corner in corners
        )
        return [x + weight * values for x, weight in zip(sums, weights, strict=True)], None

    zero = jnp.zeros(jax.eval_shape(f, *[0.0] * dimensions).shape)
    sums = lax.scan(jax.checkpoint(add), [zero] * len(corners), _lattice(count, dimensions))[0]
    average: Any = sum(
        x[tuple(np.s_[:-1] if far else np.s_[1:] for far in corner)]
        for x, corner in zip(sums, corners, strict=True)
    )
    for axis in range(dimensions):
        ends = [(int(k == axis),) * 2 for k in range(average.ndim)]
        average -= jnp.pad(jnp.diff(average, 2, axis=axis), ends) / 12
    return average


class GridCells(NamedTuple):
    """A grid's cells along its first few axes.

    Attributes:
        at: From a share of the way across each cell along each axis, to the variables there.
    """

    at: Callable[..., tuple]
    dimensions: int = 2

    def __call__(self, *shares: Array | float) -> tuple:
        return self.at(*shares)

    def widths(self, count: int | None = None) -> list[list[Plane]]:
        """For each axis, how much the logs of the first `count` variables change across a cell."""
        start, *ends = (self(*x)[:count] for x in np.eye(self.dimensions + 1)[:, 1:])
        changes = [[jnp.log(b / a) for a, b in zip(start, end, strict=True)] for end in ends]
        return lax.stop_gradient(changes)


def in_cells(nodes: Array, share: Array | float, axis: int) -> Array:
    """Points in each cell along `axis`, and in one of no width beyond each end."""
    index = np.arange(nodes.shape[axis])
    start, end = (jnp.take(nodes, k, axis) for k in (np.r_[0, index], np.r_[index, index[-1]]))
    return start + share * (end - start)
