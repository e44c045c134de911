"""Kinks and jumps of any function, found and averaged against each node's hat function.

The error is then the same wherever in its cell a break falls (Pooley, Vetzal and Forsyth, 2003).
"""

from collections.abc import Callable, Sequence
from typing import Any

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
# The two sides of a known level are read this share of it away.
_ASIDE = 1e-10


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


def across_levels(
    x: Field,
    levels: Sequence[Array],
    terms: Callable[[Array], PyTree],
    worth: Callable[[PyTree, slice], Field],
) -> Field:
    """As `across_break`, for `worth(terms(x))` where the terms break only at these `levels`.

    Each is taken on its own, so several may share a cell. `worth` is also told at which nodes.
    """
    (start, end), x, rising = cells(x), nudged(x), jnp.sign(x[-1:] - x[:1])
    total: Any = 0.0
    for k, level in enumerate(levels):
        inside = (level >= start) != (level >= end)
        for earlier in levels[:k]:
            inside &= jnp.abs(level - earlier) > 2 * _ASIDE * jnp.abs(level)
        sides = [with_slope(terms, level * (1 + side * rising * _ASIDE)) for side in (-1, 1)]

        def change(
            ends: slice, level: Array = level, inside: Array = inside, sides: list = sides
        ) -> Field:
            distance = jnp.where(inside, x[ends] - level, 0.0)
            before, after = (
                worth(jax.tree.map(lambda term, slope: term + slope * distance, *side), ends)
                for side in sides
            )
            return jnp.where(inside, after - before, 0.0)

        place = jnp.where(inside, level, start)
        total += across_break(x, place, change(slice(-1)), change(slice(1, None)))
    return total
