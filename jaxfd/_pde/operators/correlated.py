"""Diffusion in two or three correlated factors.

Arrays are `[x, ..., y, lanes]` or `[x, ..., y, z, lanes]`, or broadcast to that.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, Plane, gaps


class Stencil(NamedTuple):
    """The weights of `v[i-1] - v[i]` and `v[i+1] - v[i]` along one axis."""

    lower: Plane
    upper: Plane


class Differences(NamedTuple):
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
    def of(nodes: Field, axes: tuple[int, ...], fixed: Array | bool = False) -> "Differences":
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
        return Differences(Stencil(lower, upper), slope, first, last)

    def stencil(self, diffusion: Array, drift: Array) -> Stencil:
        """`diffusion v'' / 2 + drift v'`."""
        return Stencil(
            diffusion * self.bend.lower - drift * self.slope + safe.at_least(-drift * self.last, 0),
            diffusion * self.bend.upper + drift * self.slope + safe.at_least(drift * self.first, 0),
        )


class CorrelatedOperator(NamedTuple):
    """An operator along two or three axes, times the length of a step.

    Attributes:
        along: The terms in one direction each.
        mixed: For each pair of axes, the weight of the difference of the four diagonal neighbours.
        lean: From -1 to 1, how far that difference leans on the falling or the rising diagonal.
            Leaning along a strong correlation cuts the error to a third.
    """

    along: Sequence[Stencil]
    mixed: Sequence[Plane]
    lean: Array | None = None

    def axes(self, values: Plane) -> list[int]:
        """Those of `values` along which it acts: the first, and the last ones before the lanes."""
        return [0, *range(values.ndim - len(self.along), values.ndim - 1)]

    def apply(self, values: Plane, straight: float = 1.0, mixed: float = 1.0) -> Plane:
        """The operator on `values`, with those weights on its two kinds of term."""
        axes = self.axes(values)
        padded = jnp.pad(values, [(int(k in axes),) * 2 for k in range(values.ndim)])

        def near(steps: dict[int, int]) -> Plane:
            """Each node's neighbour, so many steps away along each of some axes."""
            starts = ((k in axes) + steps.get(k, 0) for k in range(values.ndim))
            return padded[tuple(slice(x, x + n) for x, n in zip(starts, values.shape, strict=True))]

        def corners(x: int, y: int) -> Plane:
            (a, b, c), (d, e, f), (g, h, i) = (
                [near({x: row, y: column}) for column in (-1, 0, 1)] for row in (-1, 0, 1)
            )
            diagonal = (i - g) - (c - a)
            if self.lean is None:
                return diagonal
            return diagonal + self.lean * ((a - 2 * b + c) - 2 * (d - 2 * e + f) + (g - 2 * h + i))

        total: Any = straight * sum(
            lower * (near({axis: -1}) - values) + upper * (near({axis: 1}) - values)
            for axis, (lower, upper) in zip(axes, self.along, strict=True)
        )
        for pair, weight in zip(itertools.combinations(axes, 2), self.mixed, strict=True):
            total += mixed * weight * corners(*pair)
        return total
