"""Tridiagonal systems with a lower bound on the solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .grids import Field, Stencil
from .loops import if_any, one_kernel

NO_BOUND = -1e30


class Obstacle(NamedTuple):
    """A lower bound on the solution.

    Attributes:
        height: The bound at each node, or `NO_BOUND`.
        push: The residual the bound leaves in the equation where it holds the solution up.
        held: Rows, empty in the operator, whose solution is the height itself.
        two_sided: Per lane, whether the contact region may be detached from the first node.
    """

    height: Field
    push: Field
    held: Array
    two_sided: Array


@one_kernel
def _sweep(lower: Field, upper: Field, rhs: Field, height: Field, width: Field) -> Field:
    """Brennan-Schwartz: eliminate from the last node, then substitute and project from the first.

    The projection is a maximum rounded by a parabola over `height +- width`.
    """

    def eliminate(ahead: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        lower, upper, rhs = row
        scale = 1 / (1 + lower + upper - upper * ahead[0])
        reduced = lower * scale, (rhs + upper * ahead[1]) * scale
        return reduced, reduced

    def substitute(behind: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        weight, offset, height, width = row
        free = offset + weight * behind
        overlap = width - jnp.abs(free - height)
        rounding = lax.select(overlap > 0, overlap * overlap, zero) / (4 * width + 1e-30)
        value = lax.select(free > height, free, height) + rounding
        return value, value

    zero = jnp.zeros_like(rhs[0])
    _, reduced = lax.scan(eliminate, (zero, zero), (lower, upper, rhs), reverse=True)
    return lax.scan(substitute, zero, (*reduced, height, width))[1]


def solve_above(operator: Stencil, rhs: Field, obstacle: Obstacle) -> Field:
    """Solve `(1 - operator) v = rhs` where `v` is above the obstacle, and touch it elsewhere.

    A solution leaves its obstacle as a parabola. A plain maximum moves the point of contact to
    the nearest node, an error that jumps about as the grid is refined and hides the moving
    contact from second derivatives. Rounding the maximum over the parabola's own second
    difference, `push / weight`, puts the contact in its true place between the nodes.

    One sweep is exact when contact is an interval starting at the first node. Otherwise each
    direction gives a lower bound that is exact on its far side, and the larger is taken.
    """
    # The added 1 bounds the width when diffusion is too weak to form a parabola in one step.
    width = obstacle.push / (operator.lower + operator.upper + 1)
    width = jnp.where(obstacle.held, 0.0, width)
    rhs = jnp.where(obstacle.held, obstacle.height, rhs)
    rows = jnp.broadcast_arrays(operator.lower, operator.upper, rhs, obstacle.height, width)

    def from_other_side(values: Field) -> Field:
        lower, upper, *rest = jax.tree.map(lambda row: row[::-1], rows)
        mirrored = _sweep(upper, lower, *rest)[::-1]
        return jnp.where(obstacle.two_sided & (mirrored > values), mirrored, values)

    return if_any(obstacle.two_sided, from_other_side, _sweep(*rows))
