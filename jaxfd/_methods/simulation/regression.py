"""Least-squares estimates of what it is worth to go on (Longstaff and Schwartz, 2001)."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._numerics import safe

# The degree in the observable, which must follow the value around each level of the next date.
_DEGREE = 9
# The ridge matters only where paths coincide, as they do at zero vol.
_RIDGE = 1e-9

Features = Float[Array, "features paths"]
"""The observable, and then whatever else says where a path goes next."""


class Continuation(NamedTuple):
    """One date's, with coefficients for each state."""

    centre: Float[Array, "features 1"]
    scale: Float[Array, "features 1"]
    coefficients: Float[Array, "states terms"]

    @staticmethod
    def fitted(
        features: Features, weights: Float[Array, " paths"], weighted: Float[Array, "states paths"]
    ) -> "Continuation":
        """To values that have been `weighted` already."""
        centre, scale = _moments(features, weights)
        basis = jnp.stack(_basis((features - centre) * scale))
        return Continuation(centre, scale, _least_squares(basis, weights, weighted))

    def __call__(self, features: Features) -> Float[Array, "states paths"]:
        terms = enumerate(_basis((features - self.centre) * self.scale))
        return sum(self.coefficients[:, k, None] * term for k, term in terms)  # type: ignore[return-value]


def hedged(
    features: Features, weights: Array, weighted: Float[Array, "states paths"], surprise: Array
) -> Float[Array, "states paths"]:
    """Values less the gains of the best hedge against a `surprise`, whose mean is known to be zero.

    This is the hedged Monte Carlo of Potters, Bouchaud and Sestovic (2001).
    """
    centre, scale = _moments(features, weights)
    basis = jnp.stack(_basis((features - centre) * scale))
    gains = basis * surprise * safe.divide(1.0, surprise.std())
    holdings = _least_squares(jnp.concatenate([basis, gains]), weights, weighted)[:, len(basis) :]
    return weighted - weights * (holdings @ gains)


def _moments(features: Features, weights: Array) -> tuple[Array, Array]:
    """Their means, and the reciprocals of their deviations: zero for one that does not vary."""
    shares = safe.divide(weights, weights.sum())[:, None]
    centre = features @ shares
    spread = jnp.sqrt((features - centre) ** 2 @ shares)
    return centre, safe.divide(1.0, spread * (spread > 1e-12 * jnp.abs(centre)))


def _least_squares(basis: Array, weights: Array, weighted: Array) -> Float[Array, "states terms"]:
    gram = (basis * weights) @ basis.T
    ridge = _RIDGE * jnp.diag(jnp.diag(gram) + 1 + gram[0, 0] / 1000)
    return jnp.linalg.solve(gram + ridge, basis @ weighted.T).T


def _basis(standardised: Features) -> list[Array]:
    """Polynomials in the features squashed to within 1, and straight lines for their tails."""
    sizes = jnp.sqrt(standardised**2 + 4)
    first, *others = standardised / sizes
    chebyshev = [jnp.ones_like(first), first]
    while len(chebyshev) <= _DEGREE:
        chebyshev.append(2 * first * chebyshev[-1] - chebyshev[-2])
    terms = [*chebyshev, sizes[0], *standardised]
    for x in others:
        terms += [x**power * y for power in (1, 2, 3) for y in chebyshev[: 5 - power]]
    return terms + [x * y * z for x, y in itertools.combinations(others, 2) for z in chebyshev[:2]]
