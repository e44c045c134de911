"""Space grids and their three-point stencils. Nodes run along the first axis."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from . import safe

Field = Float[Array, "nodes *lanes"]

_FAR = 1e12


def sinh_grid(intervals: int, core: Array, before: Array, after: Array) -> Field:
    """Nodes from `-before` to `after`, the middle one at zero, near uniform within `core` of it.

    The map is smooth and does not depend on `intervals`, as Richardson extrapolation needs.
    """
    u = jnp.linspace(-1.0, 1.0, intervals + 1).reshape(-1, *[1] * core.ndim)
    ends = jnp.stack([before, after]) / core
    left, right = jnp.log(ends + jnp.sqrt(1 + ends**2))
    # The parabola through both ends is monotone while neither is three times the other.
    left, right = jnp.maximum(left, right / 2), jnp.maximum(right, left / 2)
    rise = jnp.exp(u * (right + left) / 2 + u**2 * (right - left) / 2)
    return core * (rise - 1 / rise) / 2


def gaps(values: Field) -> tuple[Field, Field]:
    """Differences to the previous node and to the next; zero past either end."""
    # Padded zeros stay exact, where `x - x` can come out of a fused multiply-add as its rounding.
    steps, lanes = jnp.diff(values, axis=0), [(0, 0)] * (values.ndim - 1)
    return jnp.pad(steps, [(1, 0), *lanes]), jnp.pad(steps, [(0, 1), *lanes])


class Spacing(NamedTuple):
    """The geometry of monotone nodes `x`, as `Operator` needs it.

    Attributes:
        behind, ahead: The gaps to the neighbours, relative to `x`.
        lower, upper: The neighbours' weights in `x^2 v'' / 2`.
    """

    behind: Field
    ahead: Field
    lower: Field
    upper: Field

    @staticmethod
    def of(x: Field, fixed: Array | None = None, relative: bool = True) -> "Spacing":
        """The spacing of `x`. Rows marked `fixed` get no weights.

        Unless `relative`, the operator has no factors of `x`.
        """
        behind, ahead = (safe.divide(gap, x) if relative else gap for gap in gaps(x))
        # A neighbour very far beyond each end leaves no curvature there, and a one-sided slope.
        first, last = behind == 0, ahead == 0
        behind, ahead = (
            jnp.where(first, _FAR * ahead, behind),
            jnp.where(last, _FAR * behind, ahead),
        )
        scale = safe.divide(1.0, behind * ahead * (behind + ahead))
        if fixed is not None:
            scale = jnp.where(fixed, 0.0, scale)
        lower, upper = jnp.where(first, 0.0, scale * ahead), jnp.where(last, 0.0, scale * behind)
        return Spacing(behind, ahead, lower, upper)


class Stencils(Protocol):
    """An operator on three points."""

    def stencil(self) -> tuple[Field, Field]:
        """The weights of `v[i-1] - v[i]` and `v[i+1] - v[i]`."""

    def mirrored(self) -> "Stencils":
        """The same operator, for a sweep that visits the nodes in reverse."""


class Steady(NamedTuple):
    """An operator that stays the same but for a factor."""

    lower: Field
    upper: Field
    factor: Array | float = 1.0

    @staticmethod
    def of(x: Field, diffusion: Array, drift: Array) -> "Steady":
        """The `Operator` on `Spacing.of(x)`, in a form with few enough branches to vectorise."""
        steps = jnp.pad(jnp.diff(x, axis=0), [(1, 1), (0, 0)])
        behind, ahead = steps[:-1], steps[1:]
        far = _FAR * (behind + ahead)
        back, forth = behind + (behind == 0) * far, ahead + (ahead == 0) * far
        down, up = drift * x * forth, -drift * x * back
        spread = jnp.maximum(diffusion * x**2, jnp.maximum(down, up))
        lower, upper = (behind != 0) * (spread - down), (ahead != 0) * (spread - up)
        return Steady(
            safe.divide(lower, back * (back + forth)), safe.divide(upper, forth * (back + forth))
        )

    def stencil(self) -> tuple[Field, Field]:
        return self.factor * self.lower, self.factor * self.upper

    def mirrored(self) -> "Steady":
        return Steady(self.upper, self.lower, self.factor)


class Operator(NamedTuple):
    """`diffusion x^2 v'' / 2 + drift x v'`, on three points and exact for quadratics."""

    grid: Spacing
    diffusion: Array
    drift: Array

    def stencil(self) -> tuple[Field, Field]:
        """Where drift outweighs diffusion over a cell, enough is added to keep weights positive."""
        down, up = self.drift * self.grid.ahead, -self.drift * self.grid.behind
        least = jnp.where(down > up, down, up)
        diffusion = jnp.where(least > self.diffusion, least, self.diffusion)
        return self.grid.lower * (diffusion - down), self.grid.upper * (diffusion - up)

    def mirrored(self) -> "Operator":
        behind, ahead, lower, upper = self.grid
        return self._replace(grid=Spacing(-ahead, -behind, upper, lower))
