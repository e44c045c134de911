"""Operations that stay finite, gradients included, where their argument is degenerate."""

from types import ModuleType

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfd._numerics.arithmetic import custom_jvp


def divide(top: ArrayLike, bottom: ArrayLike, xp: ModuleType = jnp) -> Array:
    """`top / bottom`, and zero where `bottom` is zero."""
    defined = bottom != 0
    return xp.where(defined, top / xp.where(defined, bottom, 1.0), 0.0)


def sqrt(x: ArrayLike, xp: ModuleType = jnp) -> Array:
    """The square root, and zero where `x` is not positive."""
    positive = xp.greater(x, 0)
    return xp.where(positive, xp.sqrt(xp.where(positive, x, 1.0)), 0.0)


def at_least(x: ArrayLike, floor: ArrayLike) -> Array:
    """`maximum`, but a tie takes the floor's derivative instead of half of each."""
    return jnp.where(jnp.less_equal(x, floor), floor, x)


@custom_jvp
def is_differentiated(x: Array) -> Array:
    """One where a derivative with respect to `x` is being taken, otherwise zero."""
    return jnp.zeros_like(x)


@is_differentiated.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.ones_like(primals[0]), jnp.zeros_like(tangents[0])
