"""Control flow shaped for XLA: loops as single kernels, and branches that survive `vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")


def one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Ask XLA's CPU backend to compile `function`, loops and all, into one native kernel.

    By default it dispatches each operation of a loop body separately, which costs more than the
    arithmetic on a short row. The attributes are those XLA itself puts on tiny loops. Keep the
    function to elementwise arithmetic and slicing: library calls cannot run inside a kernel.
    """

    @functools.wraps(function)
    def body(*args: Any) -> T:
        with set_xla_metadata(xla_cpu_small_call="false", inlineable="true"):
            return function(*args)

    compiled = jax.jit(body)

    @functools.wraps(function)
    def call(*args: Any) -> T:
        if jax.default_backend() != "cpu":
            return function(*args)
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return compiled(*args)

    return call


def if_any(needed: Array, update: Callable[[T], T], state: T) -> T:
    """Apply `update`, or skip it when no element needs it.

    `update` must itself leave alone the elements that do not need it. In return the test spans
    enclosing `vmap`s too, which would otherwise turn the branch into always doing the work.
    """
    return lax.cond(unvmap_any(jnp.any(needed)), update, lambda same: same, state)
