"""The larger of two fields, with the corner between them averaged over its cell."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.grids import Field, Plane, gaps


def cell_width(values: Field) -> Field:
    """How much `values` changes over one cell at each node.

    Taking the smaller side keeps a wide cell from reaching for a corner that is not in it.
    Like the grid, it is held still when derivatives are taken.
    """
    # Unfenced, XLA works `values` out again for each neighbour, in a loop it does not vectorise.
    fenced = lax.optimization_barrier
    return fenced(jnp.minimum(*map(jnp.abs, gaps(fenced(lax.stop_gradient(values))))))


def plane_width(values: Plane, axes: Sequence[int] = (0, 1)) -> Plane:
    """How much `values` changes across a cell of these `axes`, in the steepest direction."""

    def squared(axis: int) -> Plane:
        along = jnp.swapaxes(lax.stop_gradient(values), 0, axis)
        return jnp.swapaxes(jnp.minimum(*(gap**2 for gap in gaps(along))), 0, axis)

    return jnp.sqrt(sum(map(squared, axes)))


def smooth_maximum(a: Field, b: Field | float, width: Field | None = None) -> Field:
    """`maximum(a, b)`, with the corner averaged against each node's hat function.

    The result is twice differentiable, so second derivatives see the corner move. `width` is
    `cell_width(a - b)`, for a caller that has it already.
    """
    width = cell_width(a - b) if width is None else width
    # A difference that is only rounding error has no corner worth the huge curvature.
    width = lax.stop_gradient(jnp.where(width > 1e-12 * jnp.abs(b) + 1e-30, width, 0.0))
    return _rounded_maximum(a, b, width)


def _overlap(a: Field, b: Field | float, width: Field) -> Field:
    """How far the corner reaches into a node's hat function, from 0 to 1."""
    return safe.divide(safe.at_least(width - jnp.abs(a - b), 0.0), width)


@custom_jvp
def _rounded_maximum(a: Field, b: Field | float, width: Field) -> Field:
    return jnp.where(a >= b, a, b) + width * _overlap(a, b, width) ** 3 / 6


@_rounded_maximum.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Field, Field]:
    """One weight serves every direction."""
    spill = _overlap(*primals) ** 2 / 2
    share = jnp.where(primals[0] >= primals[1], 1 - spill, spill)
    return _rounded_maximum(*primals), share * tangents[0] + (1 - share) * tangents[1]
