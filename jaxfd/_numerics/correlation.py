"""From independent normals to correlated ones."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._numerics.arithmetic import custom_jvp

ROUNDING = 1e-7
"""A correlation matrix may miss symmetry, a unit diagonal or an eigenvalue of zero by this much."""

FEW_ASSETS = 4
"""Up to so many, code that names each one is quicker than a product of matrices."""

Matrix = Float[Array, "n n"]


def correlated(matrix: Matrix, normals: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
    """Their product."""
    if len(matrix) > FEW_ASSETS:
        return jnp.tensordot(matrix, normals, 1)
    columns = matrix.T.reshape(*matrix.shape, *[1] * (normals.ndim - 1))
    return sum(column * x for column, x in zip(columns, normals, strict=True))  # type: ignore[return-value]


def _cosines(count: int) -> np.ndarray:
    """An orthogonal matrix whose first column moves all assets together."""
    basis = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(count)) / count)
    return basis / np.linalg.norm(basis, axis=0)


def loadings(correlation: Matrix) -> Matrix:
    """A matrix `L` with `L L' = correlation`, and with its first derivative.

    It is the symmetric root, turned so that the first normal is the common move, where Sobol's
    points are at their best. Unlike the principal components, it changes smoothly where
    eigenvalues meet. A matrix that is no correlation gives NaN, and a singular one a NaN slope.
    """
    held = lax.stop_gradient(correlation)
    values, vectors = jnp.linalg.eigh(held)
    roots = jnp.sqrt(jnp.where(values > 1e-12, values, 0.0))
    sums = roots[:, None] + roots
    # The change `dR` of the root solves `R dR + dR R = dC`, which the eigenvectors decouple.
    change = vectors.T @ (correlation - held) @ vectors
    root = vectors @ (jnp.diag(roots) + _over(change, sums)) @ vectors.T
    return root @ _cosines(len(held)) * jnp.where(values[0] >= -ROUNDING, 1.0, jnp.nan)


@custom_jvp
def _over(zeros: Matrix, sums: Matrix) -> Matrix:
    """`zeros / sums`, which is zero even where a sum is. Its slope there is NaN."""
    return zeros


@_over.defjvp
def _(primals: tuple[Matrix, Matrix], tangents: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    zeros, sums = primals
    return zeros, tangents[0] * jnp.where(sums > 0, 1 / sums, jnp.nan)
