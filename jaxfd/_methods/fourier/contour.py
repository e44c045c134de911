"""A path of integration for each option.

It crosses the real axis at the integrand's saddle, so nothing cancels and a tiny price keeps its
digits. From there it bends along a hyperbola to the side where the oscillations die out.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._methods.fourier.moments import Riccati
from jaxfd._numerics.complex_math import Complex

# A Gaussian decays only within 45 degrees of the vertical, and an oscillation only on one side
# of it. The trapezoidal rule does best halfway between.
_ANGLE = math.pi / 8
# The contour passes between the poles when the moments explode this soon beyond them.
_NARROWEST, _WIDEST = 0.05, 1e9
# Nodes are nearly uniform over this many standard deviations of the integrand's peak.
_CORE = 2.0


class Contour(NamedTuple):
    """`s(y) = crossing + across (cosh y - 1) + i up sinh y`, and `log M - s k` at the crossing."""

    crossing: Array
    across: Array
    up: Array
    log_peak: Array

    def at(self, y: Array) -> tuple[Complex, Complex]:
        """The point, and its slope in `y` over `i`."""
        rise = jnp.exp(y)
        cosh, sinh = (rise + 1 / rise) / 2, (rise - 1 / rise) / 2
        point = Complex(self.crossing + self.across * (cosh - 1), self.up * sinh)
        return point, Complex(self.up * cosh, -self.across * sinh)


def _strip(riccati: Riccati, k: Array) -> tuple[Array, Array]:
    """The pole on the side out of the money, and the signed distance to search from it."""
    pole, side = jnp.where(k >= 0, 1.0, 0.0), jnp.where(k >= 0, 1.0, -1.0)

    def extend(reach: Array, factor: Array) -> tuple[Array, None]:
        finite = riccati.is_finite(pole + side * reach * factor)
        return jnp.where(finite, reach * factor, reach), None

    factors = (_WIDEST / _NARROWEST) ** (0.5 ** jnp.arange(1.0, 13.0))
    reach = lax.scan(extend, jnp.full_like(k, _NARROWEST), factors)[0]
    # A lognormal's saddle is at 1/2 + k / variance, which a large variance puts between the poles.
    diffuse = riccati.total_variance() > jnp.maximum(2 * jnp.abs(k), 4.0)
    return pole, side * jnp.where(diffuse | (reach == _NARROWEST), -1.0, reach)


def contour_of(riccati: Riccati, k: Array) -> Contour:
    pole, reach = _strip(riccati, k)

    def bisect(carry: tuple, stride: Array) -> tuple[tuple, None]:
        """Close in on the saddle, with the strip's far end repelling it as the poles do."""
        logit, s, last_s, last_slope, _, _ = carry
        # A small imaginary step gives the slope along with the value.
        step = 1e-4 * jnp.minimum(jnp.abs(s - pole), jnp.abs(s - pole - reach))
        moment, _ = riccati.log_moment(Complex(s, step))
        slope = moment.imag / step - k - 1 / s - 1 / (s - 1) - 1 / (s - pole - reach)
        curvature = (slope - last_slope) / (s - last_s)
        logit -= stride * jnp.sign(slope * reach)
        following = pole + reach * jax.nn.sigmoid(logit)
        return (logit, following, s, slope, curvature, moment.real - s * k), None

    # The logit of the share of the strip is sought between -24 and 8.
    zero, logit = jnp.zeros_like(k), jnp.full_like(k, -8.0)
    start = logit, pole + reach * jax.nn.sigmoid(logit), pole, zero, zero, zero
    _, _, s, _, curvature, log_peak = lax.scan(bisect, start, 8.0 * 0.5 ** jnp.arange(11.0))[0]
    room = jnp.minimum(jnp.abs(s - pole), jnp.abs(s - pole - reach))
    width = jnp.fmin(_CORE * lax.rsqrt(curvature), room)
    # Far up the contour the integrand turns like exp(-s frequency / noise).
    frequency = k * riccati.noise + riccati.lean * (riccati.v0 + riccati.inflow)
    across = jnp.where(frequency >= 0, width, -width) * math.sin(_ANGLE)
    return Contour(s, across, width * math.cos(_ANGLE), log_peak)
