"""Zeros that raise when differentiated, for derivatives that a method would get wrong."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfd._numerics.arithmetic import custom_jvp


def _moves(tangents: Any) -> bool:
    return not all(isinstance(dot, SymbolicZero) for dot in jax.tree.leaves(tangents))


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def no_slope(message: str, inputs: Any) -> Array:
    """Zero. Differentiating it in `inputs` raises `ValueError(message)`."""
    return jnp.zeros(())


@functools.partial(no_slope.defjvp, symbolic_zeros=True)
def _(message: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    if _moves(tangents):
        raise ValueError(message)
    return jnp.zeros(()), jnp.zeros(())


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def no_curvature(message: str, free: Any, inputs: Any) -> Array:
    """Zero. A second derivative raises `ValueError(message)`, unless it is all in `free`."""
    return jnp.zeros(())


@functools.partial(no_curvature.defjvp, symbolic_zeros=True)
def _(message: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    barred = primals if _moves(tangents[1]) else primals[1]
    return no_curvature(message, *primals) + no_slope(message, barred), jnp.zeros(())
