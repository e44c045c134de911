"""Derivatives of elementwise functions."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def with_slope(f: Callable[[Array], T], x: Array) -> tuple[T, T]:
    """`f(x)` and its derivative, for an `f` whose elements each depend on their own `x`."""
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


def with_curvature(f: Callable[[Array], T], x: Array) -> tuple[T, T, T]:
    """As `with_slope`, and the second derivative too."""
    (value, slope), (_, curvature) = with_slope(lambda x: with_slope(f, x), x)
    return value, slope, curvature
