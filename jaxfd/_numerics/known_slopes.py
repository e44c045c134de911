"""Functions that autodiff cannot see into, whose slopes come from elsewhere."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.arrays import is_traced, namespace, under_trace

Finder = Callable[[tuple[int, ...], Any], tuple[Any, Sequence[Any]]]
"""From the places of some leaves, and a pytree, to an array and its slopes in those leaves.

Each slope has the axes of the array, and then those of its leaf.
"""


def with_known_slopes(find: Finder, tree: Any) -> Array:
    """The array that `find` gives. It is asked for the slopes in just the leaves that move."""
    if not is_traced(tree):
        return find((), tree)[0]

    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        every = enumerate(jax.tree.leaves(tangents))
        dots = {k: dot for k, dot in every if not isinstance(dot, SymbolicZero)}
        value, slopes = find(tuple(dots), _plain(primals[0]))
        changes = (
            jnp.tensordot(x, dot, dot.ndim) for x, dot in zip(slopes, dots.values(), strict=True)
        )
        return jnp.asarray(value), sum(changes, jnp.zeros_like(value))

    known = custom_jvp(lambda tree: jnp.asarray(find((), _plain(tree))[0]))
    known.defjvp(rule, symbolic_zeros=True)
    return known(tree)


def _plain(tree: Any) -> Any:
    return jax.tree.map(lambda x: x if is_traced(x) else np.asarray(x), tree)


def differences(
    f: Callable[[Any], Array], tree: Any, moving: Sequence[int], bumps: Sequence[Any]
) -> list[Array]:
    """The slopes of `f` in the leaves at `moving`, by central differences in each element in turn.

    `bumps` are shaped like those leaves. A bump of zero gives a slope of zero, and NaN gives NaN.
    """
    values, structure = jax.tree.flatten(tree)
    xp = jnp if under_trace(tree, bumps) else np
    sizes = xp.concatenate([xp.ravel(x) for x in bumps])
    edges = np.cumsum([np.size(x) for x in bumps])[:-1]

    def moved(index: Any) -> Array:
        """Each element in turn goes up, and then down."""
        bump = (1 - 2 * (index % 2)) * xp.where(np.arange(len(sizes)) == index // 2, sizes, 0.0)
        changed = list(values)
        for k, part in zip(moving, xp.split(xp.nan_to_num(bump), edges), strict=True):
            changed[k] = values[k] + part.reshape(np.shape(values[k]))
        return f(jax.tree.unflatten(structure, changed))

    turns = np.arange(2 * len(sizes))
    found = lax.map(moved, turns) if xp is jnp else np.stack([moved(x) for x in turns])
    xp = namespace(found, sizes)
    slopes = xp.moveaxis(found[::2] - found[1::2], 0, -1) / (2 * xp.where(sizes == 0, 1.0, sizes))
    parts = zip(xp.split(slopes, edges, axis=-1), moving, strict=True)
    return [x.reshape(x.shape[:-1] + np.shape(values[k])) for x, k in parts]
