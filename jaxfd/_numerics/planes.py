"""Averaging onto a grid in two dimensions, and reading between its nodes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adi import Plane
from .grids import Field, gaps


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
        bend = jnp.pad(jnp.diff(average, 2, axis=0), [(1, 1), (0, 0), (0, 0)])
        average = jnp.swapaxes(average - bend / 12, 0, 1)
    return average


def plane_width(values: Plane) -> Plane:
    """How much `values` changes across a cell, in the direction where that is most."""

    def squared(values: Plane) -> Plane:
        return jnp.minimum(*(gap**2 for gap in gaps(values)))

    values = lax.stop_gradient(values)
    return jnp.sqrt(squared(values) + jnp.swapaxes(squared(jnp.swapaxes(values, 0, 1)), 0, 1))


def window(nodes: Field, at: Array, count: int, wall: Array | None = None) -> Array:
    """The indices of `count` rising nodes around `at`, all on its side of the node `wall`."""
    at = lax.stop_gradient(at)
    first = jnp.argmin(jnp.abs(nodes - at), axis=0) - count // 2
    if wall is not None:
        above = at >= jnp.take_along_axis(nodes, wall[None], axis=0)[0]
        first = jnp.where(above, jnp.maximum(first, wall), jnp.minimum(first, wall + 1 - count))
    return jnp.clip(first, 0, len(nodes) - count) + jnp.arange(count)[:, None]


def lagrange_weights(nodes: Field, at: Array) -> Field:
    """Each of a few nodes' weight in the polynomial through them all, at `at`."""
    own = np.eye(len(nodes), dtype=bool).reshape(len(nodes), len(nodes), *[1] * (nodes.ndim - 1))
    apart = jnp.where(own, 1.0, nodes[None] - nodes[:, None])
    factors = jnp.where(own, 1.0, (at - nodes[:, None]) / apart)
    weights = factors[0]
    for factor in factors[1:]:
        weights *= factor
    return weights


def along_levels(values: Plane, levels: Field, at: Plane) -> Plane:
    """Each row of `values` at its own points: cubic between `levels`, and straight outside.

    The levels are a constant geometric progression, so every stencil is a multiple of the first.
    """
    count, ratio = len(levels), levels[1] / levels[0]
    # The position only picks the stencil, so single precision will do.
    rough = lax.stop_gradient(jnp.maximum(at / levels[0], 1e-30)).astype(jnp.float32)
    position = jnp.log(rough) / jnp.log(ratio).astype(jnp.float32)
    first = jnp.clip(jnp.floor(position) - 1, 0, count - 4).astype(jnp.int32)
    lanes = jnp.arange(values.shape[-1], dtype=jnp.int32)
    rows = jnp.arange(len(values), dtype=jnp.int32)[:, None, None]
    flat, start = values.ravel(), (rows * count + first) * len(lanes) + lanes
    a, b, c, d = (
        flat.at[start + k * len(lanes)].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for k in range(4)
    )
    x = at / levels.ravel().at[first * len(lanes) + lanes].get(mode="promise_in_bounds")
    x0, x1, x2, x3 = (ratio**k for k in range(4))
    ab, bc, cd = (b - a) * (1 / (x1 - x0)), (c - b) * (1 / (x2 - x1)), (d - c) * (1 / (x3 - x2))
    abc, bcd = (bc - ab) * (1 / (x2 - x0)), (cd - bc) * (1 / (x3 - x1))
    cubic = a + (x - x0) * (ab + (x - x1) * (abc + (x - x2) * (bcd - abc) * (1 / (x3 - x0))))
    return jnp.where(x < x0, a + (x - x0) * ab, jnp.where(x > x3, d + (x - x3) * cd, cubic))
