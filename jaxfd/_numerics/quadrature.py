"""Fixed rules for integrating and interpolating on [0, 1]."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev, legendre

from jaxfd._numerics.backend import on_accelerator


class Quadrature(NamedTuple):
    """The integral of `f` is `sum(weights * f(points))`."""

    points: np.ndarray
    weights: np.ndarray


def root_ended_rule(count: int, power: float = 1.0) -> Quadrature:
    """Gauss-Legendre for an integrand with a square root at both ends.

    A `power` above one crowds the points further towards zero.
    """
    y, weights = legendre.leggauss(count)
    y, weights = (y + 1) / 2, weights / 2
    angle = np.pi / 2 * y**power
    return Quadrature(
        np.sin(angle) ** 2, weights * np.pi / 2 * power * y ** (power - 1) * np.sin(2 * angle)
    )


def chebyshev_nodes(degree: int) -> np.ndarray:
    """The `degree + 1` extrema, rising from zero to one."""
    return (1 + chebyshev.chebpts2(degree + 1)) / 2


def chebyshev_transform(degree: int) -> np.ndarray:
    """The matrix from values at `chebyshev_nodes` to coefficients in `2 x - 1`."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree))


def interpolation_matrix(degree: int, x: np.ndarray) -> np.ndarray:
    """The matrix from values at `chebyshev_nodes` to values at `x`."""
    return chebyshev.chebvander(2 * x - 1, degree) @ chebyshev_transform(degree)


def combined(weights: np.ndarray, rows: Array) -> Array:
    """`weights @ rows` for a few rows, written out, which is quicker than a library's call."""
    terms = (weights[..., k, None].astype(rows.dtype) * row for k, row in enumerate(rows))
    return lax.optimization_barrier(sum(terms))


def total(terms: Array) -> Array:
    """The sum over a short first axis. Fused into the sum, the terms would not be vectorised."""
    return jnp.asarray(sum(lax.optimization_barrier(terms)))


def total_over(term: Callable[..., Array], *columns: Array) -> Array:
    """The sum of `term` over the rows of `columns`, whose number is a multiple of four.

    A CPU takes four rows at a time, so that the running sum stays in its cache. With one lane it
    all does, and the loop would only be slow to compile.
    """
    if on_accelerator():
        return jax.vmap(term)(*columns).sum(0)
    if columns[0].shape[-1] == 1:
        return total(jax.vmap(term)(*columns))

    def add(so_far: Array, rows: list[Array]) -> tuple[Array, None]:
        return sum(map(term, *rows), so_far), None

    zero = jnp.zeros_like(jax.eval_shape(term, *(x[0] for x in columns)))
    return lax.scan(add, zero, [x.reshape(-1, 4, *x.shape[1:]) for x in columns])[0]
