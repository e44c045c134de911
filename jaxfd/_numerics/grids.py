"""Space grids and their three-point stencils. Nodes run along the first axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from . import safe

Field = Float[Array, "nodes *lanes"]


def sinh_grid(intervals: int, core: Array, before: Array, after: Array) -> Field:
    """Nodes from `-before` to `after`, the middle one at zero, near uniform within `core` of it.

    The map is smooth and does not depend on `intervals`, as Richardson extrapolation needs.
    """
    u = jnp.linspace(-1.0, 1.0, intervals + 1).reshape(-1, *[1] * core.ndim)
    left, right = jnp.arcsinh(before / core), jnp.arcsinh(after / core)
    # The parabola through both ends is monotone while neither is three times the other.
    left, right = jnp.maximum(left, right / 2), jnp.maximum(right, left / 2)
    return core * jnp.sinh(u * (right + left) / 2 + u**2 * (right - left) / 2)


def gaps(values: Field) -> tuple[Field, Field]:
    """Differences to the previous node and to the next; zero past either end."""
    before = jnp.concatenate([values[:1], values[:-1]])
    after = jnp.concatenate([values[1:], values[-1:]])
    return values - before, after - values


def change_per_cell(values: Field) -> Field:
    """How much `values` changes over one cell around each node."""
    behind, ahead = gaps(values)
    return jnp.abs(behind + ahead) / 2


class Stencil(NamedTuple):
    """The operator `lower (v[i-1] - v[i]) + upper (v[i+1] - v[i])`."""

    lower: Field
    upper: Field


def euler_stencils(x: Field, fixed: Array) -> tuple[Stencil, Stencil]:
    """Stencils for `x^2 v'' / 2` and `x v'` on monotone nodes, exact for quadratics.

    The ends have no curvature and a one-sided slope. Rows marked `fixed` are zero.
    """
    behind, ahead = gaps(x)
    inner = (behind != 0) & (ahead != 0)
    x = jnp.where(fixed, 0.0, x)
    per_span = safe.divide(x, behind + ahead)
    lower, upper = safe.divide(per_span, behind), safe.divide(per_span, ahead)
    curvature = Stencil(jnp.where(inner, x * lower, 0.0), jnp.where(inner, x * upper, 0.0))
    slope = Stencil(
        -lower * jnp.where(inner, ahead, behind), upper * jnp.where(inner, behind, ahead)
    )
    return curvature, slope


def monotone_sum(diffusion: Array, curvature: Stencil, drift: Array, slope: Stencil) -> Stencil:
    """`diffusion * curvature + drift * slope`, with no negative weight.

    Where drift outweighs diffusion across a cell, the weight that would turn negative is dropped
    and the other is kept large enough to carry the drift alone.
    """
    lower = diffusion * curvature.lower + drift * slope.lower
    upper = diffusion * curvature.upper + drift * slope.upper
    ratio = safe.divide(curvature.upper, curvature.lower)
    inverse = safe.divide(curvature.lower, curvature.upper)
    short_below, short_above = jnp.where(lower < 0, lower, 0.0), jnp.where(upper < 0, upper, 0.0)
    return Stencil(
        lower - short_below - short_above * inverse, upper - short_above - short_below * ratio
    )
