"""Telling concrete arrays from traced ones."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._compat import is_tracer


def is_traced(tree: object) -> bool:
    if type(tree) is np.ndarray:
        return False
    return any(type(leaf) is not np.ndarray and is_tracer(leaf) for leaf in jax.tree.leaves(tree))


def namespace(*arrays: object) -> ModuleType:
    """NumPy for concrete arrays, so that bookkeeping compiles nothing; otherwise `jax.numpy`."""
    return jnp if is_traced(arrays) else np
