"""Deciding what XLA compiles as one kernel on a CPU."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array, lax

from jaxfd._compat.features import feature

T = TypeVar("T")


@feature
def _loop_marks() -> Callable[..., Any] | None:
    """JAX 0.10 dispatches each operation of a loop separately, unless the loop is marked.

    Later releases compile loops whole unasked. They get no marks, because XLA aborts the process
    on a mark that it cannot honour, and no trial survives that.
    """
    if jax.__version_info__[:2] != (0, 10):
        return None
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata


def arguments_read(function: Callable[..., Any], *examples: Any) -> list[bool]:
    """The arguments to pass into `as_one_kernel`, where a marked call may have no unused one."""
    if _loop_marks() is None:
        return [True] * len(examples)
    from jax.interpreters import partial_eval

    program = jax.make_jaxpr(function)(*examples).jaxpr
    return partial_eval.dce_jaxpr(program, [True] * len(program.outvars))[1]


def as_one_kernel(loop: Callable[[T], Sequence[Array]], inputs: T) -> Sequence[Array]:
    """`loop(inputs)`, a jitted function that holds a bare loop, compiled whole for a CPU."""
    if (mark := _loop_marks()) is None:
        return loop(inputs)
    # A marked call may hold no large constant, and the barrier keeps them out.
    first, *rest = loop(lax.optimization_barrier(inputs))
    return [mark(first, xla_cpu_small_call="true", inlineable="false"), *rest]


@feature
def _fusion_barrier() -> Callable[[tuple], tuple] | None:
    if (mark := _loop_marks()) is not None:
        return lambda results: (mark(results[0], inlineable="false"), *results[1:])
    # Before that release, XLA drops the barrier and then fuses.
    return lax.optimization_barrier if jax.__version_info__[:2] >= (0, 12) else None


def fusion_barrier() -> Callable[[tuple], tuple] | None:
    """A function that keeps a jitted call's results from being fused into their uses, if any."""
    return _fusion_barrier()
