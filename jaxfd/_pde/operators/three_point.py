"""Diffusion and drift along one axis, by central differences."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, gaps

_FAR = 1e12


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
