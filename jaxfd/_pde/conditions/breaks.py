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

Terms: TypeAlias = PyTree[Field]
"""Functions of `x` that may have kinks and jumps."""

Worth = Callable[[Terms], Field]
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


def across_break(x: Field, breaks: Field, at_start: Field, at_end: Field) -> Field:
    """What averaging across one break in each cell adds to a function's values at the nodes.

    `at_start` and `at_end` are the branch after the break less the branch before it, at the two
    ends of the cell. Unlike `hat_average` this leaves a smooth cell alone, so it can be applied
    on many dates without blurring the solution.
    """
    width = jnp.diff(x, axis=0)
    before = safe.divide(breaks - x[:-1], width)
    after, rise = 1 - before, at_end - at_start
    gained = width * after**2 * (at_start + rise * (before + after / 3))
    lost = width * before**2 * (at_start + rise * before * 2 / 3)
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


def _of_each(worth: Worth, x: Field, *groups: Terms) -> Array:
    """`worth` of several sets of terms, which are along the first axis of each group.

    It is traced and compiled once for them all.
    """

    def joined(*same: Array) -> Array:
        shape = jnp.broadcast_shapes(x.shape, *(term.shape[1:] for term in same))
        return jnp.concatenate([jnp.broadcast_to(term, (len(term), *shape)) for term in same])

    return jax.vmap(worth)(jax.tree.map(joined, *groups))


def across_levels(
    x: Field, levels: Sequence[Array], terms: Callable[[Field], Terms], worth: Worth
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
    edge = jnp.zeros_like(inside[:, :1])
    beside = jnp.concatenate([inside, edge], axis=1) | jnp.concatenate([edge, inside], axis=1)
    distance = jnp.where(beside, x - at, 0.0)

    def continued(side: Array) -> Terms:
        found, slopes = jax.vmap(lambda y: with_slope(terms, y))(at * (1 + side * rising * _ASIDE))
        return jax.tree.map(lambda term, slope: term + slope * distance, found, slopes)

    sides = jax.vmap(continued)(jnp.array([-1, 1], x.dtype))
    sides = jax.tree.map(lambda term: term.reshape(-1, *term.shape[2:]), sides)
    found = _of_each(worth, x, jax.tree.map(lambda term: term[None], terms(x)), sides)
    change = found[1 + len(at) :] - found[1 : 1 + len(at)]
    at_ends = (jnp.where(inside, each, 0.0) for each in (change[:, :-1], change[:, 1:]))
    corrections = jax.vmap(across_break, (None, 0, 0, 0))(x, jnp.where(inside, at, start), *at_ends)
    return found[0] + corrections.sum(0)


def across_breaks(x: Field, breaks: Field, terms: Callable[[Field], Terms], worth: Worth) -> Field:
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
        return term + jnp.stack([jnp.zeros_like(changes[0]), *changes])

    here, past, before = _of_each(worth, x, jax.tree.map(crossed, own, jumps, kinks))
    return here + across_break(x, breaks, (past - here)[:-1], (here - before)[1:])
