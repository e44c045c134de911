"""Telling concrete arrays from traced ones."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxfd._compat import is_tracer

_PLAIN = np.ndarray, np.generic, bool


def is_traced(tree: object) -> bool:
    if isinstance(tree, _PLAIN):
        return False
    return any(type(leaf) is not np.ndarray and is_tracer(leaf) for leaf in jax.tree.leaves(tree))


def under_trace(*trees: object) -> bool:
    """Whether any of `trees` is traced, or this is inside `jit`, where even constants will be."""
    # Naming a value does nothing and compiles nothing, but `jit` traces it like any operation.
    return (bool(trees) and is_traced(trees)) or is_tracer(checkpoint_name(True, "probe"))


def namespace(*arrays: object) -> ModuleType:
    """NumPy for concrete arrays, so that bookkeeping compiles nothing; otherwise `jax.numpy`.

    Inside `jit`, arithmetic on even a concrete JAX array is traced.
    """
    own = [
        x for x in jax.tree.leaves(arrays) if type(x) is not np.ndarray and isinstance(x, jax.Array)
    ]
    return jnp if own and under_trace(own) else np
