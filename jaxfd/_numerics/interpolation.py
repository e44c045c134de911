"""Interpolation."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.grids import Field

# Up to this many, arithmetic on every knot is quicker than searching for two, in reverse mode too.
_FEW_KNOTS = 32


def _is_one_row(rows: np.ndarray) -> bool:
    """Whether they are one row of doubles, which may have been broadcast."""
    return rows.size > 0 and rows.dtype == float and not any(rows.strides[:-1])


def piecewise_linear(
    x: ArrayLike, knots: Float[Array, "*batch knots"], values: Float[Array, "*batch knots"]
) -> Array:
    """Linear between knots and flat outside; `x` broadcasts against the batch."""
    xp = namespace(x, knots, values)
    if xp is np and all(_is_one_row(np.asarray(each)) for each in (knots, values)):
        shape = np.broadcast_shapes(np.shape(x), knots.shape[:-1], values.shape[:-1])
        return np.interp(
            np.broadcast_to(x, shape),
            *(np.asarray(y)[(0,) * (y.ndim - 1)] for y in (knots, values)),
        )
    slopes = safe.divide(1.0, xp.diff(knots), xp)
    covered = xp.clip((xp.expand_dims(x, -1) - knots[..., :-1]) * slopes, 0.0, 1.0)
    return values[..., 0] + xp.sum(covered * xp.diff(values), axis=-1)


def bracket(x: Array, knots: Float[Array, " knots"]) -> tuple[Array, Array, Array]:
    """The knots either side of `x`, and its share of the way between them, flat outside."""
    xp, search = namespace(x, knots), "compare_all" if len(knots) <= _FEW_KNOTS else "scan_unrolled"
    above = xp.searchsorted(knots, x, side="right", **{} if xp is np else {"method": search})
    left, right = xp.maximum(above - 1, 0), xp.minimum(above, len(knots) - 1)
    return left, right, safe.divide(x - knots[left], knots[right] - knots[left], xp)


def bilinear(
    x: Array, y: Array, xs: Array, ys: Array, values: Float[Array, "xs ys"]
) -> Float[Array, "..."]:
    """Linear in each of `x` and `y` between knots, and flat outside."""
    x0, x1, along_x = bracket(x, xs)
    if len(ys) <= _FEW_KNOTS:
        row = values[x0] + along_x[..., None] * (values[x1] - values[x0])
        return piecewise_linear(y, ys, row)
    y0, y1, along_y = bracket(y, ys)
    near = values[x0, y0] + along_y * (values[x0, y1] - values[x0, y0])
    far = values[x1, y0] + along_y * (values[x1, y1] - values[x1, y0])
    return near + along_x * (far - near)


def parabola(x: Float[Array, "3 *lanes"], y: Float[Array, "3 *lanes"], at: Array) -> Array:
    """The value, slope and curvature at `at` of the parabola through three points, stacked."""
    first, second = safe.divide(y[1] - y[0], x[1] - x[0]), safe.divide(y[2] - y[1], x[2] - x[1])
    bend = safe.divide(second - first, x[2] - x[0])
    value = y[1] + (at - x[1]) * (first + bend * (at - x[0]))
    return jnp.stack([value, first + bend * (2 * at - x[0] - x[1]), 2 * bend])


def polynomial(x: Float[Array, "n *lanes"], y: Float[Array, "n *lanes"], at: Array) -> Array:
    """The value at `at` of the polynomial through a few points, by divided differences."""
    value, product = y[0], jnp.ones_like(at)
    for order in range(1, len(x)):
        y = safe.divide(jnp.diff(y, axis=0), x[order:] - x[:-order])
        product *= at - x[order - 1]
        value += y[0] * product
    return value


def stencil_around(
    x: Float[Array, "nodes lanes"],
    at: Float[Array, "points lanes"],
    first: Array | int,
    last: Array | int,
    count: int,
) -> Int[Array, "count points lanes"]:
    """The `count` rising nodes nearest each point, among those from `first` to `last`."""
    if len(at) == 1:
        above = jnp.sum(x < at, axis=0, keepdims=True)
    else:
        above = jax.vmap(functools.partial(jnp.searchsorted, method="scan"), 1, 1)(x, at)
    start = jnp.clip(above - count // 2, first, last + 1 - count)
    return start + jnp.arange(count)[:, None, None]


def resampled(
    x: Float[Array, "nodes lanes"],
    y: Float[Array, "nodes ... lanes"],
    at: Float[Array, "points lanes"],
    first: Array | int,
    last: Array | int,
) -> Float[Array, "points ... lanes"]:
    """Cubics through the nodes from `first` to `last`, and a straight line below the first."""
    around, between = stencil_around(x, at, first, last, 4), range(1 - y.ndim, -1)
    around, x, at = (jnp.expand_dims(z, between) for z in (around, x, at))
    near, values = (jnp.take_along_axis(field[None], around, axis=1) for field in (x, y))
    line = polynomial(near[:2], values[:2], at)
    return jnp.where(at < near[0], line, polynomial(near, values, at))


def chebyshev_sum(coefficients: Float[Array, "terms *lanes"], x: Array) -> Array:
    """A Chebyshev series in `2 x - 1`, by Clenshaw's recurrence."""
    u, last, before = 2 * x - 1, jnp.zeros_like(x), jnp.zeros_like(x)
    for coefficient in coefficients[:0:-1]:
        last, before = coefficient + 2 * u * last - before, last
    return coefficients[0] + u * last - before


def spline_weights(position: Array, count: int) -> list[tuple[Array, Array]]:
    """The four control points of a cubic B-spline that matter at `position`, with their weights.

    Control point `k` of `count` stands at `k`. The end ones repeat, so the spline levels off.
    """
    xp = namespace(position)
    position = xp.clip(position, -1.0, count)
    cell = xp.floor(position)
    t, cell = position - cell, cell.astype(int)
    s = 1 - t
    weights = s**3 / 6, 2 / 3 - t**2 + t**3 / 2, 2 / 3 - s**2 + s**3 / 2, t**3 / 6
    return [(xp.clip(cell + k - 1, 0, count - 1), weight) for k, weight in enumerate(weights)]


def cubic_weights(x: Array, knots: Float[Array, " knots"]) -> tuple[Array, Array]:
    """The four knots around each `x`, on a new first axis, and their weights in the cubic."""
    xp = namespace(x, knots)
    first = xp.clip(xp.searchsorted(knots, x) - 2, 0, len(knots) - 4)
    index = first + xp.arange(4).reshape(-1, *[1] * x.ndim)
    near = xp.asarray(knots)[index]
    others = [xp.roll(near, shift, axis=0) for shift in (1, 2, 3)]
    return index, math.prod((x - other) / (near - other) for other in others)  # type: ignore[return-value]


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
