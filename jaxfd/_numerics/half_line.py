"""A tridiagonal system whose solution touches a lower bound only from the first node on.

A solution leaves its bound as a parabola, so the point of contact can keep its place between the
nodes. With one such point, that costs a few operations on one row, and not on all.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.grids import Field, Stencils
from jaxfd._numerics.lazy import Affine, Change, Lazy
from jaxfd._numerics.recurrence import recur
from jaxfd._numerics.tridiagonal import (
    Edge,
    Factors,
    Source,
    is_shared,
    pivot,
    pivot_ratio,
    positions,
    row_at,
    substitute_from,
    sweep,
)

NO_BOUND = -1e30


class Obstacle(NamedTuple):
    """A lower bound on the solution.

    Attributes:
        height: The bound at each node, or `NO_BOUND`.
        push: The residual the bound leaves in the equation. Where that is positive, the bound
            may hold the solution up. Without it, contact moves to the nearest node.
        behind: The `field` of `height` one node earlier. Giving it promises that the solution's
            excess over the bound never falls from one node to the next.
    """

    height: Affine
    push: Affine | None
    behind: Field | None = None


def _floored(weight: Array, operator: Stencils) -> tuple[Array, Array]:
    """The floors matter only where diffusion is too weak to form a parabola within a step."""
    stiff = jnp.add(*operator.stencil())
    return jnp.where(weight > 0.25, weight, 0.25), jnp.where(stiff > 1, stiff, 1.0)


def rounded(
    free: Array, weight: Array, obstacle: Obstacle, operator: Stencils, cells: Array | float = 1.0
) -> Array:
    """The larger of a node's free value and the bound, rounded near their crossing.

    Were the parabola continued past the point of contact, the node behind would stand above the
    bound, and this node higher by `weight` times as much. The cubic adds that back, for contact
    up to so many `cells` behind.
    """
    assert obstacle.push is not None
    height, push = obstacle.height.value, obstacle.push.value
    weight, stiff = _floored(weight, operator)
    # A parabola with contact one whole cell away stands `push / stiff` above the bound.
    reach, span = (free - height) * stiff + weight * push, (1 + weight) * push
    rounds = (reach > 0) & (reach < cells * span)
    push, span = jnp.where(rounds, push, 1.0), jnp.where(rounds, span, 1.0)
    scale = 1 / (span * stiff)
    share = jnp.where(rounds, reach, 0.0) * stiff * scale
    rise = push * span * scale * share**2 * (2 - weight - (1 - weight) * share)
    return jnp.where(rounds | (free <= height), height + rise, free)


def _free(offset: Array, factors: Factors, obstacle: Obstacle) -> Array:
    """What a node would be if the one behind were on the bound."""
    assert obstacle.behind is not None
    return offset + factors.weight * obstacle.height._replace(field=obstacle.behind).value


def _eliminate(offset: Array, first: Array, factors: Factors, rest: tuple) -> tuple[Array, Array]:
    """Eliminate towards the first node, and note the first that is off the bound."""
    rhs, obstacle, node = rest
    offset, height, push = factors.reduce(offset, rhs), obstacle.height.value, obstacle.push.value
    floored, stiff = _floored(factors.weight, factors.operator)
    reach = (_free(offset, factors, obstacle) - height) * stiff
    touches = (reach + floored * jnp.where(push > 0, push, 0.0) <= 0) & (height > NO_BOUND / 2)
    return offset, jnp.where(touches & (first == 0), node + 1, first)


def _factorise_and_eliminate(
    slack: Array, scale: Array, offset: Array, first: Array, operator: Stencils, rest: tuple
) -> tuple[Array, ...]:
    slack, scale = pivot(slack, scale, operator)
    return slack, scale, *_eliminate(offset, first, Factors(operator, scale), rest)


def _eliminated(operator: Stencils, rhs: Lazy, obstacle: Obstacle) -> Sequence[Array]:
    """The `scale` of `Factors`, the offsets, and the first node off the bound."""
    rest = rhs, obstacle, positions(obstacle.height.field)
    layout: Any = {"tallies": 1, "reverse": True, "over": rhs.spare}
    if is_shared(operator, rhs):
        factors = Factors.of(operator)
        return factors.scale, *recur(_eliminate, factors, rest, parts=2, **layout)
    layout |= {"parts": 4, "hidden": 1, "ratio": pivot_ratio}
    return recur(_factorise_and_eliminate, operator, rest, **layout)


@custom_jvp
def _solve(operator: Stencils, rhs: Lazy, obstacle: Obstacle) -> tuple[Field, Field, Array, Array]:
    """The solution, the `scale` of `Factors`, the first node off the bound, and its free value."""
    nodes = positions(obstacle.height.field)
    scale, offsets, first = _eliminated(operator, rhs, obstacle)
    factors = Factors(operator, scale)
    offset, own, bound = row_at((offsets, factors, obstacle), first, offsets)
    free = _free(offset, own, bound)
    start = obstacle.height, first, rounded(free, own.weight, bound, own.operator)
    return (
        recur(substitute_from, factors, offsets, nodes, start, over=offsets)[0],
        scale,
        first,
        free,
    )


@functools.partial(_solve.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The solution is not quite a parabola, so at times contact seems over a cell behind.

    The value hardly notices, but without the rounding a second derivative would lose its
    boundary term. So derivatives round further.
    """
    (operator, rhs, obstacle), (operator_dots, rhs_dots, obstacle_dots) = primals, tangents
    values, scale, first, free = _solve(*primals)
    factors, moves = Factors(operator, scale), Change.of(operator, operator_dots)
    weight = lax.stop_gradient(row_at(factors, first, values).weight)

    def joined(free: Array, terms: tuple[Obstacle, Stencils]) -> Array:
        bound, own = row_at(terms, first, values)
        return rounded(free, weight, bound, own, cells=1.5)

    terms = Change.of((obstacle, operator), (obstacle_dots, operator_dots))
    edge = Edge(
        Change.of(obstacle.height, obstacle_dots.height),
        first,
        terms.through(functools.partial(joined, free)),
        with_slope(lambda free: joined(free, terms.point), free)[1],
    )
    change, free_change = sweep(factors, Source.of(Change.of(rhs, rhs_dots), moves, values), edge)
    # Only a derivative of reverse mode reads this, and it is otherwise never computed.
    scale_change = moves.through(lambda operator: Factors.of(operator).scale)
    return (values, scale, first, free), (change, scale_change, jnp.zeros_like(first), free_change)


def solve_half_line(operator: Stencils, rhs: Lazy, obstacle: Obstacle) -> Field:
    """Brennan-Schwartz: eliminate towards the first node, then substitute from the contact."""
    return _solve(operator, rhs, obstacle)[0]
