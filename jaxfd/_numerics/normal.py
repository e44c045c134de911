"""The standard normal distribution."""

import math

import jax.numpy as jnp
from jax import Array, lax


def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    return lax.erfc(-x * math.sqrt(0.5)) / 2


def pdf(x: Array) -> Array:
    return jnp.exp(-x * x / 2) / math.sqrt(2 * math.pi)
