"""Diffusion in two correlated factors. Arrays are `[x, ..., y, lanes]`, or broadcast to that."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, Plane, gaps


class Stencil(NamedTuple):
    """The weights of `v[i-1] - v[i]` and `v[i+1] - v[i]` along one axis."""

    lower: Plane
    upper: Plane


class Axis(NamedTuple):
    """Central differences on monotone nodes, exact for straight lines.

    An end has no curvature, and takes a slope only where the drift points into the grid.

    Attributes:
        bend: The weights in `v'' / 2`.
        slope: The weight of `v[i+1] - v[i-1]` in `v'`; zero at the ends.
        first, last: The reciprocal of the gap at that end, and zero at other nodes.
    """

    bend: Stencil
    slope: Plane
    first: Plane
    last: Plane

    @staticmethod
    def of(nodes: Field, axes: tuple[int, ...], fixed: Array | bool = False) -> "Axis":
        """The geometry of `nodes` with these new `axes`. Nodes marked `fixed` get no weights."""
        behind, ahead = (jnp.where(fixed, 0.0, gap) for gap in gaps(nodes))
        slope = safe.divide(1.0, jnp.where(behind * ahead != 0, behind + ahead, 0.0))
        lower, upper, slope, first, last = (
            jnp.expand_dims(x, axes)
            for x in (
                safe.divide(slope, behind),
                safe.divide(slope, ahead),
                slope,
                safe.divide(behind == 0, ahead),
                safe.divide(ahead == 0, behind),
            )
        )
        return Axis(Stencil(lower, upper), slope, first, last)

    def stencil(self, diffusion: Array, drift: Array) -> Stencil:
        """`diffusion v'' / 2 + drift v'`."""
        return Stencil(
            diffusion * self.bend.lower - drift * self.slope + safe.at_least(-drift * self.last, 0),
            diffusion * self.bend.upper + drift * self.slope + safe.at_least(drift * self.first, 0),
        )


class PlaneOperator(NamedTuple):
    """A nine-point operator, times the length of a step.

    Attributes:
        along_x, along_y: The terms in one direction each.
        mixed: The weight of the difference of the four diagonal neighbours.
        lean: From -1 to 1, how far that difference leans on the falling or the rising diagonal.
            Leaning along a strong correlation cuts the error to a third.
    """

    along_x: Stencil
    along_y: Stencil
    mixed: Plane
    lean: Array | None = None

    def apply(self, values: Plane, straight: float = 1.0, mixed: float = 1.0) -> Plane:
        """The operator on `values`, with those weights on its two kinds of term."""
        padded = jnp.pad(values, [(1, 1), *[(0, 0)] * (values.ndim - 3), (1, 1), (0, 0)])
        rows, columns = len(values), values.shape[-2]

        def near(i: int, j: int) -> Plane:
            return padded[1 + i : 1 + i + rows, ..., 1 + j : 1 + j + columns, :]

        x, y = self.along_x, self.along_y
        sides = x.lower * (near(-1, 0) - values) + x.upper * (near(1, 0) - values)
        sides += y.lower * (near(0, -1) - values) + y.upper * (near(0, 1) - values)
        corners = (near(1, 1) - near(1, -1)) - (near(-1, 1) - near(-1, -1))
        if self.lean is not None:
            before, here, after = (near(i, -1) - 2 * near(i, 0) + near(i, 1) for i in (-1, 0, 1))
            corners += self.lean * (before - 2 * here + after)
        return straight * sides + mixed * self.mixed * corners
