"""Branches that survive `vmap`."""

from collections.abc import Callable
from typing import TypeVar

from jax import Array, lax

from jaxfd._compat import any_across_vmaps

T = TypeVar("T")


def if_any(needed: Array, update: Callable[[T], T], state: T) -> T:
    """Apply `update`, or skip it when no element needs it.

    `update` must itself leave alone the elements that do not need it. In return the test spans
    enclosing `vmap`s too, which would otherwise turn the branch into always doing the work.
    """
    return lax.cond(any_across_vmaps(needed), update, lambda same: same, state)
