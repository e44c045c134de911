"""Coordinates in which two lognormal assets diffuse independently, and the nodes along them.

A node `(x, y)` stands at the log spots `log S_today + path(t) + basis (x, y)`. The basis makes
`x` and `y` independent with unit variance at expiry, so a grid that suits one correlation suits
all. It is held still when derivatives are taken, and they alone meet a mixed term.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.two_assets import Pair
from jaxfd._models.two_assets import TwoAssetBlackScholes

# In log spot: on a narrower grid, rounding would swamp gamma.
_FINEST = 2e-5


class Basis(NamedTuple):
    """How both log spots change with a unit of `x`, and with a unit of `y`."""

    x: Pair
    y: Pair

    def coordinates(self, first: Array, second: Array) -> Pair:
        """The `x` and `y` of a change in the log spots."""
        (a, c), (b, d) = self
        determinant = a * d - b * c
        return (d * first - b * second) / determinant, (a * second - c * first) / determinant

    def covariance(self, model: TwoAssetBlackScholes) -> tuple[Array, Array, Array]:
        """The model's `covariance`, of `x` and `y`."""
        first, both, second = model.covariance()
        (xa, ya), (xb, yb) = self.coordinates(first, both), self.coordinates(both, second)
        return *self.coordinates(xa, xb), self.coordinates(ya, yb)[1]


def _deviation(variance: Array) -> Array:
    return jnp.sqrt(jnp.maximum(variance, _FINEST**2))


def ratio_basis(model: TwoAssetBlackScholes, expiry: Array) -> Basis:
    """`x` measures the ratio of the spots, and `y` moves both alike."""
    first, both, second = (lax.stop_gradient(x * expiry) for x in model.covariance())
    apart = _deviation(first - 2 * both + second)
    lead = (first - both) / apart
    together = _deviation(first - lead**2)
    return Basis((lead, lead - apart), (together, together))


def triangular_basis(model: TwoAssetBlackScholes, expiry: Array) -> Basis:
    """`x` is `ln S1 / vol1` and `y` is `ln S2 / vol2 - correlation x`, each rescaled."""
    first, both, second = (lax.stop_gradient(x * expiry) for x in model.covariance())
    own = _deviation(first)
    return Basis((own, both / own), (0 * own, _deviation(second - (both / own) ** 2)))
