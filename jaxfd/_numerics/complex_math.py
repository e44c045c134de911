"""Complex functions built from few real ones, with derivatives that reuse their values.

XLA's own guard against overflow at several times the cost. These suit moduli from 1e-70 to 1e70.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

# Inside this modulus six terms of a series are exact, and outside it little cancels.
_SMALL, _TERMS = 4e-3, 6


def _norm(z: Array) -> Array:
    return z.real**2 + z.imag**2


@jax.custom_jvp
def reciprocal(z: Array) -> Array:
    scale = 1 / _norm(z)
    return lax.complex(z.real * scale, -z.imag * scale)


@jax.custom_jvp
def sqrt(z: Array) -> Array:
    large = jnp.sqrt((jnp.sqrt(_norm(z)) + jnp.abs(z.real)) / 2)
    small = z.imag / (2 * large)
    right = z.real >= 0
    return lax.complex(
        jnp.where(right, large, jnp.abs(small)),
        jnp.where(right, small, jnp.copysign(large, z.imag)),
    )


@jax.custom_jvp
def exp(z: Array) -> Array:
    # One tangent of the half angle gives both the sine and the cosine.
    t = jnp.tan(z.imag / 2)
    scale = jnp.exp(z.real) / (1 + t * t)
    return lax.complex(scale * (1 - t * t), scale * 2 * t)


@jax.custom_jvp
def log(z: Array) -> Array:
    return lax.complex(jnp.log(_norm(z)) / 2, jnp.arctan2(z.imag, z.real))


reciprocal.defjvps(lambda dot, value, z: -(value * value) * dot)
sqrt.defjvps(lambda dot, value, z: 0.5 * reciprocal(value) * dot)
exp.defjvps(lambda dot, value, z: value * dot)
log.defjvps(lambda dot, value, z: reciprocal(z) * dot)


def _series(coefficients: list[float], z: Array) -> Array:
    total = jnp.full_like(z, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = coefficient + z * total
    return total


def _split(z: Array) -> tuple[Array, Array]:
    """Where `z` is small, and `z` with those elements made safe to divide by."""
    small = _norm(z) < _SMALL**2
    return small, jnp.where(small, 1.0, z)


def expm1_ratio(z: Array) -> Array:
    """`(exp(z) - 1) / z`."""
    small, far = _split(z)
    near = _series([1 / math.factorial(k + 1) for k in range(_TERMS)], z)
    return jnp.where(small, near, (exp(far) - 1) * reciprocal(far))


def log1p_ratio(z: Array) -> Array:
    """`log(1 + z) / z`."""
    small, far = _split(z)
    near = _series([(-1) ** k / (k + 1) for k in range(_TERMS)], z)
    return jnp.where(small, near, log(1 + far) * reciprocal(far))
