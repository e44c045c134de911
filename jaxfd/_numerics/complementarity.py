"""Tridiagonal systems with a lower bound on the solution."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.grids import Field, Stencils
from jaxfd._numerics.half_line import Obstacle, rounded, solve_half_line
from jaxfd._numerics.lazy import Lazy
from jaxfd._numerics.loops import if_any
from jaxfd._numerics.recurrence import recur
from jaxfd._numerics.recurrence_spec import previous
from jaxfd._numerics.tridiagonal import Factors, is_shared, pivot, pivot_ratio, reduced


def _eliminate(
    slack: Array, weight: Array, offset: Array, operator: Stencils, rhs: Lazy
) -> tuple[Array, Array, Array]:
    """From `v[i+1] = offset + weight v[i]` to the same relation one node earlier."""
    slack, scale = pivot(slack, weight, operator)
    factors = Factors(operator, scale)
    return slack, factors.weight, factors.reduce(offset, rhs)


def _clamp(behind: Array, weight: Array, offset: Array, height: Array) -> tuple[Array]:
    free = offset + weight * behind
    return (jnp.where(free <= height, height, free),)


def _as_given(*terms: Array) -> tuple[Array, ...]:
    return terms


def clamped(weight: Field, offset: Field, height: Field, reverse: bool = False) -> Field:
    """Each value in turn, as the plain maximum of `offset + weight * last` and the bound."""
    return recur(_clamp, weight, offset, height, floored=_as_given, reverse=reverse)[0]


def _round(behind: Array, weight: Array, offset: Array, *terms: Any) -> tuple[Array]:
    return (rounded(offset + weight * behind, weight, *terms),)


def _unrounded(weight: Array, offset: Array, obstacle: Obstacle, *_: Any) -> tuple[Array, ...]:
    return weight, offset, obstacle.height.value


def _substitute(reverse: bool, *inputs: Any) -> Field:
    """As `clamped`, with the maximum `rounded`."""
    return recur(_round, *inputs, floored=_unrounded, reverse=reverse)[0]


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _project(
    reverse: bool, weight: Field, offset: Field, obstacle: Obstacle, operator: Stencils
) -> Field:
    return _substitute(reverse, weight, offset, obstacle, operator)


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
    cells = 1.5 * previous(touches, reverse) * (1 - touches)

    def leaving(*inputs: Any) -> Field:
        return _substitute(reverse, *inputs, cells)

    near, change = jax.jvp(leaving, primals, tangents)
    return values + (near - jax.lax.stop_gradient(near)), change


def _sweep(operator: Stencils, rhs: Lazy, obstacle: Obstacle, reverse: bool) -> Field:
    """Brennan-Schwartz: eliminate towards the first node, then substitute and project from it."""
    layout: Any = {"parts": 3, "hidden": 1, "ratio": pivot_ratio, "reverse": not reverse}
    if is_shared(operator, rhs) and not reverse:
        factors = Factors.of(operator)
        weight, offset = factors.weight, reduced(factors, rhs)
    else:
        weight, offset = recur(_eliminate, operator, rhs, **layout)
    if obstacle.push is None:
        return clamped(weight, offset, obstacle.height.value, reverse)
    return _project(reverse, weight, offset, obstacle._replace(behind=None), operator)


def solve_above(
    operator: Stencils, rhs: Lazy, obstacle: Obstacle, two_sided: Array | None
) -> Field:
    """Solve `(1 - operator) v = rhs` where `v` is above the obstacle, and touch it elsewhere.

    A plain maximum would move the point of contact to the nearest node: an error that jumps about
    as the grid is refined, and that hides the moving contact from second derivatives. Here it
    keeps its place between the nodes.

    One sweep is exact when contact is an interval starting at the first node. In `two_sided`
    lanes it need not be, and the obstacle's `behind` promises nothing: each direction then gives a
    lower bound that is exact on its far side, and the larger is taken.
    """
    forwards = functools.partial(_sweep, operator, rhs, obstacle, reverse=False)
    values = forwards() if obstacle.behind is None else solve_half_line(operator, rhs, obstacle)
    if two_sided is None:
        return values

    def from_both_sides(values: Field) -> Field:
        one = values if obstacle.behind is None else forwards()
        other = _sweep(operator.mirrored(), rhs, obstacle, reverse=True)
        return jnp.where(two_sided, jnp.where(other > one, other, one), values)

    return if_any(two_sided, from_both_sides, values)
