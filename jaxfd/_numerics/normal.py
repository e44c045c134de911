"""The standard normal distribution."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._numerics.arithmetic import custom_jvp

_CENTRE = 5.0


def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    return lax.erfc(-x * math.sqrt(0.5)) / 2


def pdf(x: Array) -> Array:
    return jnp.exp(-x * x / 2) * (1 / math.sqrt(2 * math.pi))


@functools.cache
def _mills_coefficients(degree: int) -> np.ndarray:
    """`(c + x)` times the Mills ratio as a polynomial in `(c - x) / (c + x)`, from the top down."""
    from scipy.special import erfcx  # Slow to load, and not needed for most work.

    def scaled(u: np.ndarray) -> np.ndarray:
        x = _CENTRE * (1 - u) / (1 + u)
        return (_CENTRE + x) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))

    # A least-squares fit to many points averages out the rounding in each.
    u = np.polynomial.chebyshev.chebpts1(2000)
    series = np.polynomial.chebyshev.chebfit(u, scaled(u), degree)
    series += np.polynomial.chebyshev.chebfit(
        u, scaled(u) - np.polynomial.chebyshev.chebval(u, series), degree
    )
    return np.polynomial.chebyshev.cheb2poly(series)[::-1]


def mills(x: Array, degree: int = 24) -> Array:
    """`cdf(-x) / pdf(x)` for `x >= 0`, in arithmetic that vectorises, unlike the library's erfc.

    Degree 24 is good to rounding, and degree 11 to 1e-9.
    """
    scale = 1 / (_CENTRE + x)
    u, total = (_CENTRE - x) * scale, jnp.zeros_like(x)
    for coefficient in _mills_coefficients(degree):
        total = total * u + float(coefficient)
    return total * scale


@functools.partial(custom_jvp, nondiff_argnums=(1,))
def fast_cdf(x: Array, degree: int) -> Array:
    """`cdf` by way of `mills`."""
    tail = pdf(x) * mills(jnp.abs(x), degree)
    return jnp.where(x < 0, tail, 1 - tail)


@fast_cdf.defjvp
def _(degree: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return fast_cdf(primals[0], degree), pdf(primals[0]) * tangents[0]
