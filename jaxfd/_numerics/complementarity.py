"""Tridiagonal systems with a lower bound on the solution."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .grids import Field, Operator
from .loops import if_any
from .recurrence import previous, recur

NO_BOUND = -1e30


class Affine(NamedTuple):
    """`scale * field + offset`, left for the sweep to work out one row at a time."""

    field: Field
    scale: Array | float = 1.0
    offset: Array | float = 0.0

    @property
    def value(self) -> Field:
        return self.scale * self.field + self.offset


class Extrapolation(NamedTuple):
    """`now + memory (now - before)`, likewise."""

    now: Field
    before: Field
    memory: Array

    @property
    def value(self) -> Field:
        return self.now + self.memory * (self.now - self.before)


Lazy = Affine | Extrapolation


class Obstacle(NamedTuple):
    """A lower bound on the solution.

    Attributes:
        height: The bound at each node, or `NO_BOUND`.
        push: The residual the bound leaves in the equation. Where that is positive, the bound
            may hold the solution up. Without it, contact moves to the nearest node.
    """

    height: Affine
    push: Affine | None


def _eliminate(weight: Array, offset: Array, operator: Operator, rhs: Lazy) -> tuple[Array, Array]:
    """From `v[i+1] = offset + weight v[i]` to the same relation one node earlier."""
    lower, upper = operator.stencil()
    scale = 1 / (1 + lower + upper - upper * weight)
    return lower * scale, (rhs.value + upper * offset) * scale


def clamped(behind: Array, weight: Array, offset: Array, height: Array) -> tuple[Array]:
    """The next value, as the plain maximum of the free value and the bound."""
    free = offset + weight * behind
    return (jnp.where(free <= height, height, free),)


def _substitute(
    behind: Array,
    weight: Array,
    offset: Array,
    obstacle: Obstacle,
    operator: Operator,
    leaves: Array | None,
) -> tuple[Array]:
    """The next value: the larger of the free value and the bound, rounded near their crossing.

    A solution leaves its bound as a parabola. Were that continued past the point of contact, the
    node behind would stand above the bound, and this node higher by `weight` times as much. The
    cubic adds that back, for contact anywhere in the cell behind.
    """
    assert obstacle.push is not None
    free, height, push = offset + weight * behind, obstacle.height.value, obstacle.push.value
    # The floors matter only where diffusion is too weak to form a parabola within a step.
    weight = jnp.where(weight > 0.25, weight, 0.25)
    stiff = jnp.add(*operator.stencil())
    stiff = jnp.where(stiff > 1, stiff, 1.0)
    # A parabola with contact one whole cell away stands `push / stiff` above the bound.
    reach, span = (free - height) * stiff + weight * push, (1 + weight) * push
    rounds = (reach > 0) & (reach < span if leaves is None else (leaves > 0) & (reach < 1.5 * span))
    push, span = jnp.where(rounds, push, 1.0), jnp.where(rounds, span, 1.0)
    scale = 1 / (span * stiff)
    share = jnp.where(rounds, reach, 0.0) * stiff * scale
    rise = push * span * scale * share**2 * (2 - weight - (1 - weight) * share)
    return (jnp.where(rounds | (free <= height), height + rise, free),)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _project(
    reverse: bool, weight: Field, offset: Field, obstacle: Obstacle, operator: Operator
) -> Field:
    return recur(_substitute, weight, offset, obstacle, operator, None, reverse=reverse)[0]


@_project.defjvp
def _(reverse: bool, primals: tuple, tangents: tuple) -> tuple[Field, Field]:
    """Differentiate with exactly the first node off the bound rounded.

    The solution is not quite a parabola, so at times the rounding catches no node, or two. The
    value hardly notices, but a second derivative would lose or double its boundary term.
    """
    constants = jax.lax.stop_gradient(primals)
    values, height = _project(reverse, *constants), constants[2].height
    rounding = 1e-14 * (jnp.abs(values) + jnp.abs(height.scale * height.field))
    touches = (values <= height.value + rounding).astype(values.dtype)
    leaves = previous(touches, reverse) * (1 - touches)

    def rounded(*inputs: Any) -> Field:
        return recur(_substitute, *inputs, leaves, reverse=reverse)[0]

    near, change = jax.jvp(rounded, primals, tangents)
    return values + (near - jax.lax.stop_gradient(near)), change


def _sweep(operator: Operator, rhs: Lazy, obstacle: Obstacle, reverse: bool) -> Field:
    """Brennan-Schwartz: eliminate towards the first node, then substitute and project from it."""
    reduced = recur(_eliminate, operator, rhs, parts=2, reverse=not reverse)
    if obstacle.push is None:
        return recur(clamped, *reduced, obstacle.height.value, reverse=reverse)[0]
    return _project(reverse, *reduced, obstacle, operator)


def _back_substitute(behind: Array, weight: Array, offset: Array) -> tuple[Array]:
    return (offset + weight * behind,)


def solve_free(operator: Operator, rhs: Lazy) -> Field:
    """Solve `(1 - operator) v = rhs`."""
    return recur(_back_substitute, *recur(_eliminate, operator, rhs, parts=2, reverse=True))[0]


def solve_above(
    operator: Operator, rhs: Lazy, obstacle: Obstacle, two_sided: Array | None
) -> Field:
    """Solve `(1 - operator) v = rhs` where `v` is above the obstacle, and touch it elsewhere.

    A plain maximum would move the point of contact to the nearest node: an error that jumps about
    as the grid is refined, and that hides the moving contact from second derivatives. Here it
    keeps its place between the nodes.

    One sweep is exact when contact is an interval starting at the first node. In `two_sided`
    lanes it need not be: each direction then gives a lower bound that is exact on its far side,
    and the larger is taken.
    """

    values = _sweep(operator, rhs, obstacle, reverse=False)
    if two_sided is None:
        return values

    def from_other_side(values: Field) -> Field:
        mirrored = _sweep(operator.mirrored(), rhs, obstacle, reverse=True)
        return jnp.where(two_sided & (mirrored > values), mirrored, values)

    return if_any(two_sided, from_other_side, values)
