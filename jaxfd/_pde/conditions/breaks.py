"""Kinks and jumps of any function, found and averaged against each node's hat function.

The error is then the same wherever in its cell a break falls (Pooley, Vetzal and Forsyth, 2003).
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxfd._numerics import safe
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.grids import Field, gaps

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_HALVINGS = 36
# Cells are moved by this share of their width, so that a jump on a node lies inside one of them.
_NUDGE = 1e-6
# The two sides of a known level are read this share of it away, and those of a break that had to be
# found, this share of its cell.
_ASIDE, _ASIDE_IN_CELL = 1e-10, 1e-8

Functions: TypeAlias = PyTree[Field]
"""Functions of `x` that may have kinks and jumps."""

Worth = Callable[[Functions], Field]
"""A field that depends smoothly on those."""


def nudged(x: Field) -> Field:
    return x + _NUDGE * gaps(x)[1]


def cells(x: Field) -> tuple[Field, Field]:
    """Where each interval between nodes starts and ends."""
    x = nudged(x)
    return x[:-1], x[1:]


def find_break(f: Callable[[Array], Array], start: Field, end: Field) -> Field:
    """Locate a kink or jump of `f` in each cell, to rounding; any point will do in a smooth cell.

    Each pass keeps the half (left, middle or right) with the largest second difference. Of the
    last bracket the end with the larger value is returned, which is the top of a jump.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, width = bracket
        values = jnp.stack([f(left + width * k / 4) for k in range(5)])
        bend = jnp.abs(values[:-2] - 2 * values[1:-1] + values[2:])
        # The middle half wins ties, which keeps the break away from the bracket's ends.
        quarter = jnp.where(bend[1] >= bend.max(0), 1, jnp.where(bend[0] > bend[2], 0, 2))
        return left + width * quarter / 4, width / 2

    left, width = lax.fori_loop(0, _HALVINGS, halve, (start, end - start))
    return jnp.where(f(left) >= f(left + width), left, left + width)


def hat_average(f: Callable[[Array], Array], x: Field, breaks: Field) -> Field:
    """Average `f` against each node's hat function, given one break point in each of `cells(x)`.

    Linear functions are reproduced exactly.
    """
    start, end = cells(x)
    shape = (-1, *[1] * x.ndim)
    shares, weights = (_GAUSS_POINTS.reshape(shape) + 1) / 2, _GAUSS_WEIGHTS.reshape(shape) / 2
    points = jnp.concatenate([start + shares * (breaks - start), breaks + shares * (end - breaks)])
    masses = jnp.concatenate([weights * (breaks - start), weights * (end - breaks)])
    rising = safe.divide(points - start, end - start)

    def onto_nodes(values: Array | float) -> Field:
        to_start = jnp.sum(masses * (1 - rising) * values, axis=0)
        to_end = jnp.sum(masses * rising * values, axis=0)
        none = jnp.zeros_like(to_start[:1])
        return jnp.concatenate([to_start, none]) + jnp.concatenate([none, to_end])

    mass = onto_nodes(1.0)
    average = jnp.where(mass != 0, safe.divide(onto_nodes(f(points)), mass), f(x))
    centroid = jnp.where(mass != 0, safe.divide(onto_nodes(points), mass), x)
    # On an uneven grid a hat is lopsided: slide its average from its centroid back to its node.
    slope = safe.divide(jnp.add(*gaps(average)), jnp.add(*gaps(centroid)))
    return average + slope * (x - centroid)


def _traded(width: Field, offset: Field, at_start: Field, at_end: Field) -> tuple[Field, Field]:
    """What a cell's first node gains from a break at this `offset` in it, and its second loses.

    Each is twice the integral of the other branch's excess against that node's hat function.
    """
    before = safe.divide(offset, width)
    after, rise = 1 - before, at_end - at_start
    gained = width * after**2 * (at_start + rise * (before + after / 3))
    return gained, width * before**2 * (at_start + rise * before * 2 / 3)


def across_break(x: Field, breaks: Field, at_start: Field, at_end: Field) -> Field:
    """What averaging across one break in each cell adds to a function's values at the nodes.

    `at_start` and `at_end` are the branch after the break less the branch before it, at the two
    ends of the cell. Unlike `hat_average` this leaves a smooth cell alone, so it can be applied
    on many dates without blurring the solution.
    """
    gained, lost = _traded(jnp.diff(x, axis=0), breaks - x[:-1], at_start, at_end)
    others = [(0, 0)] * (gained.ndim - 1)
    traded = jnp.pad(gained, [(0, 1), *others]) - jnp.pad(lost, [(1, 0), *others])
    return safe.divide(traded, jnp.add(*gaps(x)))


def breaks_at(levels: Sequence[Array], x: Field) -> Field:
    """As `find_break` in `cells(x)`, for a function known to break only at these `levels`."""
    start, end = cells(x)
    found = (start + end) / 2
    for level in levels:
        found = jnp.where((level >= start) != (level >= end), level, found)
    return found


def across_levels(
    x: Field, levels: Sequence[Array], terms: Callable[[Field], Functions], worth: Worth
) -> Field:
    """`worth(terms(x))`, averaged across the `levels` at which alone the terms break.

    On each side of a level the terms are continued in a straight line to the two nodes around it.
    Each level is taken on its own, so several may share a cell.
    """
    (start, end), x, rising = cells(x), nudged(x), jnp.sign(x[-1:] - x[:1])
    if not levels:
        return worth(terms(x))
    at = jnp.stack(jnp.broadcast_arrays(*levels, rising)[:-1])
    earlier = np.tri(len(at), k=-1, dtype=bool).reshape(len(at), len(at), *[1] * x.ndim)
    repeated = jnp.any(earlier & (jnp.abs(at[:, None] - at) <= 2 * _ASIDE * jnp.abs(at)), axis=1)
    inside = ((at >= start) != (at >= end)) & ~repeated
    # Only the two nodes around a level feel it. One that is in no cell is put before them all.
    node = jnp.arange(len(x), dtype=jnp.int32).reshape(-1, *[1] * (x.ndim - 1))
    cell = jnp.max(jnp.where(inside, node[:-1], -2), axis=1, keepdims=True)
    is_left, is_right = node == cell, node == cell + 1
    distance = jnp.where(is_left | is_right, x - at, 0.0)

    def continued(level: Array, distance: Field) -> Field:
        found, slopes = with_slope(terms, level)
        return worth(jax.tree.map(lambda term, slope: term + slope * distance, found, slopes))

    sides = at[:, None] * (1 + _ASIDE * jnp.stack([-rising, rising]))
    found = jax.vmap(jax.vmap(continued, (0, None)))(sides, distance)
    change = found[:, 1] - found[:, 0]
    fields = jnp.broadcast_arrays(x[None], change)
    (left, right), (at_start, at_end) = (
        [jnp.take_along_axis(field, jnp.maximum(cell, 0) + k, axis=1, mode="clip") for k in (0, 1)]
        for field in fields
    )
    gained, lost = _traded(right - left, jnp.where(cell < 0, 0.0, at - left), at_start, at_end)
    traded = jnp.where(is_left, gained, 0.0) - jnp.where(is_right, lost, 0.0)
    return worth(terms(x)) + safe.divide(traded.sum(0), jnp.add(*gaps(x)))


def across_breaks(
    x: Field, breaks: Field, terms: Callable[[Field], Functions], worth: Worth
) -> Field:
    """`worth(terms(x))`, averaged across one of the terms' `breaks` in each of `cells(x)`."""
    x = nudged(x)
    own, aside = terms(x), _ASIDE_IN_CELL * jnp.diff(x, axis=0)
    found = jax.vmap(lambda y: with_slope(terms, y))(jnp.stack([breaks - aside, breaks + aside]))
    jumps, kinks = jax.tree.map(lambda sides: sides[1] - sides[0], found)

    def crossed(term: Field, jump: Field, kink: Field) -> Array:
        """As it is at each node; as if past the next break; and as if before the last one."""
        ahead, behind = (jump + kink * (ends - breaks) for ends in (x[:-1], x[1:]))
        none = jnp.zeros_like(ahead[:1])
        changes = jnp.concatenate([ahead, none]), jnp.concatenate([none, -behind])
        return jnp.stack(jnp.broadcast_arrays(term, *(term + change for change in changes)))

    here, past, before = jax.vmap(worth)(jax.tree.map(crossed, own, jumps, kinks))
    return here + across_break(x, breaks, (past - here)[:-1], (here - before)[1:])
