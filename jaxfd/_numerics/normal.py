"""The standard normal distribution."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._numerics.arithmetic import custom_jvp

_CENTRE = 5.0
# Beyond this many deviations, a tail is lost in the rounding of one.
_FAR = 8.5


def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    return lax.erfc(-x * math.sqrt(0.5)) / 2


def pdf(x: Array) -> Array:
    return jnp.exp(-x * x / 2) * (1 / math.sqrt(2 * math.pi))


def _horner(coefficients: np.ndarray, x: Array) -> Array:
    """A polynomial, from the top down."""
    total = float(coefficients[0]) * x + float(coefficients[1])
    for coefficient in coefficients[2:]:
        total = total * x + float(coefficient)
    return total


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
    return _horner(_mills_coefficients(degree), (_CENTRE - x) * scale) * scale


@functools.partial(custom_jvp, nondiff_argnums=(1,))
def fast_cdf(x: Array, degree: int) -> Array:
    """`cdf` by way of `mills`."""
    tail = pdf(x) * mills(jnp.abs(x), degree)
    return jnp.where(x < 0, tail, 1 - tail)


@fast_cdf.defjvp
def _(degree: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return fast_cdf(primals[0], degree), pdf(primals[0]) * tangents[0]


# Quadratures spend most of their time in the next two functions. A high root of either is nearly a
# polynomial, and squaring that a few times costs a third of an exponential.


@functools.cache
def _root_of(f: Callable[[float], float], end: float, power: int, degree: int) -> np.ndarray:
    """The polynomial whose `power` is nearest to `f` up to `end`. At zero both are one."""
    shares = (1 + np.polynomial.chebyshev.chebpts1(200)) / 2
    values, orders = np.array([f(end * share) for share in shares]), np.arange(degree, 0, -1)
    roots = values ** (1 / power)
    # An error in the root is this many times larger in its power, but for a constant.
    weights = values / roots
    terms = np.linalg.lstsq(shares[:, None] ** orders * weights[:, None], (roots - 1) * weights)[0]
    return np.append(terms / end**orders, 1.0)


def _bell(square: float) -> float:
    return math.exp(-square / 2)


def _both_tails(x: float) -> float:
    return math.erfc(x * math.sqrt(0.5))


def _once(values: Array) -> Array:
    """XLA would work them out again for each Greek. With one lane, that beats compiling more."""
    return lax.optimization_barrier(values) if values.ndim and values.shape[-1] > 1 else values


@custom_jvp
def quick_pdf(x: Array) -> Array:
    """`pdf` to within 1e-10."""
    root = _horner(_root_of(_bell, _FAR**2, 64, 5), x * x)
    return jnp.where(x * x > _FAR**2, 0.0, root) ** 64 * (1 / math.sqrt(2 * math.pi))


@quick_pdf.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    density = _once(quick_pdf(primals[0]))
    return density, -primals[0] * density * tangents[0]


@custom_jvp
def quick_cdf(x: Array) -> Array:
    """`cdf` to within 1e-10, in the manner of Abramowitz and Stegun's 26.2.19. It is never zero."""
    distance = jnp.abs(x)
    root = _horner(_root_of(_both_tails, _FAR, -16, 10), jnp.where(distance > _FAR, _FAR, distance))
    tail = 0.5 / root**16
    return jnp.where(x < 0, tail, 1 - tail)


@quick_cdf.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _once(quick_cdf(primals[0])), _once(quick_pdf(primals[0])) * tangents[0]
