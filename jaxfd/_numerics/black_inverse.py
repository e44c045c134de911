"""The inverse in `s` of Black's function, for `x >= 0`:

    b(x, s) = exp(-x/2) N(s/2 - x/s) - exp(x/2) N(-s/2 - x/s).

With `M` the Mills ratio and `b'` the slope in `s`, below the inflection at `s = sqrt(2x)`
`b = b' (M(x/s - s/2) - M(x/s + s/2))`, and above it the gap to the ceiling `exp(-x/2)` is
`b' (M(s/2 - x/s) + M(x/s + s/2))`. Their logs never underflow and are nearly quadratic.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics.normal import mills

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


def _start(x: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """Whether the root is below the inflection, its log target, the inflection, and a guess."""
    ceiling, inflection = jnp.exp(-x / 2), jnp.sqrt(2 * x)
    slope = ceiling / math.sqrt(2 * math.pi)
    tail = mills(inflection, 14)
    gap_there = slope * (math.sqrt(math.pi / 2) + tail)
    below = b < ceiling - gap_there
    target = jnp.log(jnp.where(below, b, ceiling - b))
    # Below, b / x is nearly a function of x / s alone, whose log this quadratic fits.
    z = jnp.log(jnp.where(below, 1 + x / (math.sqrt(2 * math.pi) * (b + 1e-305)), gap_there))
    low = x * (1 + jnp.sqrt(1 + 2.2 * jnp.abs(z))) / (2 * z)
    # Above, follow the log's slope at the inflection, bending as a normal tail does.
    fall, rate = jnp.maximum(z - target, 0.0), slope / gap_there
    high = inflection + 2 * fall / (rate + jnp.sqrt(rate**2 + 0.36 * fall))
    return below, target, inflection, jnp.where(below, jnp.minimum(low, inflection), high)


def inverse(x: Array, b: Array, degrees: tuple[int, ...] = (9, 14, 22)) -> tuple[Array, Array]:
    """The root for `0 < b < exp(-x/2)`, and the log of the slope there.

    Each Householder step quadruples the digits, so `degrees` spends on `mills` only as needed.
    """
    below, target, inflection, s = _start(x, b)
    side = jnp.where(below, 1.0, -1.0)
    for degree in degrees:
        per_s = 1 / (s + 1e-300)
        h, t = x * per_s, s / 2
        ratio = mills(side * (h - t), degree) - side * mills(h + t, degree)
        log_slope = -(h * h + t * t) / 2 - _LOG_ROOT_2PI
        newton = side * ratio * (target - log_slope - jnp.log(jnp.maximum(ratio, 1e-300)))
        # The objective's second and third derivatives over its first.
        growth, bend = side / jnp.maximum(ratio, 1e-100), h * h * per_s - t / 2
        second = bend - growth
        third = bend**2 - 3 * (h * per_s) ** 2 - 0.25 - 3 * growth * bend + 2 * growth**2
        step = newton * (1 + second * newton / 2) / (1 + newton * (second + third * newton / 6))
        s = jnp.where(
            below,
            jnp.clip(s + step, s / 3, inflection * (1 + 1e-9)),
            jnp.maximum(s + step, inflection * (1 - 1e-9)),
        )
    return s, log_slope
