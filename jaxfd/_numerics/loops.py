"""Branches that survive `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array, lax

T = TypeVar("T")


def if_any(needed: Array, update: Callable[[T], T], state: T) -> T:
    """Apply `update`, or skip it when no element needs it.

    `update` must itself leave alone the elements that do not need it. In return the test spans
    enclosing `vmap`s too, which would otherwise turn the branch into always doing the work.
    """
    return lax.cond(unvmap_any(jnp.any(needed)), update, lambda same: same, state)
