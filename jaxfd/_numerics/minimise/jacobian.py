"""Jacobians in forward mode."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# Directions pushed through together share one evaluation, but each needs its own memory.
_MOST_TOGETHER = 32


def linearised(
    function: Callable[[Array], tuple[Array, Any]], x: Array
) -> tuple[Array, Array, Any]:
    """For `function(x) -> (value, aux)`: the value, its transposed Jacobian, and aux."""

    def along(direction: Array) -> tuple[Array, Array, Any]:
        return jax.jvp(function, (x,), (direction,), has_aux=True)

    together = jax.vmap(along, out_axes=(None, 0, None))
    count = len(x)
    groups = -(-count // _MOST_TOGETHER)
    if groups == 1:
        return together(jnp.eye(count))
    size = -(-count // groups)
    values, slopes, aux = lax.map(together, jnp.eye(groups * size, count).reshape(groups, size, -1))
    slopes = slopes.reshape(groups * size, *slopes.shape[2:])[:count]
    return values[0], slopes, jax.tree.map(lambda part: part[0], aux)
