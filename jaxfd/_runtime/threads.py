"""Work in other threads or at a later time, under the caller's settings.

JAX keeps settings such as `enable_x64` and `debug_nans` for each thread, so they must be carried.
"""

import contextlib
import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxfd._compat import current_settings, outside_any_trace
from jaxfd._numerics.arrays import under_trace

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its pool can be found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_limited(count: int | None) -> contextlib.AbstractContextManager:
    """For small matrices between programs, which the linear algebra's idle threads would slow."""
    return _thread_pools().limit(limits=count, user_api="blas")


def portable(work: Callable[..., T]) -> Callable[..., T] | None:
    """`work`, under this moment's settings wherever it is called; `None` if they are unreadable."""
    if (settings := current_settings()) is None:
        return None
    variables = contextvars.copy_context()

    def run(*arguments: Any) -> T:
        with settings():
            return variables.copy().run(work, *arguments)

    return run


def mapped(work: Callable[[Any], T], items: Iterable[Any], workers: int) -> list[T]:
    """`work` on each item, in order, by this thread and enough others to make up the `workers`."""
    waiting, results = deque(enumerate(items)), {}

    def take() -> tuple[int, Any] | None:
        with contextlib.suppress(IndexError):
            return waiting.popleft()
        return None

    def drain() -> None:
        try:
            for place, item in iter(take, None):
                results[place] = work(item)
        finally:
            # After an error or an interrupt, the others stop too.
            waiting.clear()

    others = min(workers, len(waiting)) - 1
    if others < 1 or (carried := portable(drain)) is None:
        drain()
    else:
        pool = ThreadPoolExecutor(others)
        helpers = [pool.submit(carried) for _ in range(others)]
        # If this thread fails or is interrupted, it does not wait for a helper to finish compiling.
        pool.shutdown(wait=False)
        drain()
        for helper in helpers:
            helper.result()
    return [results[place] for place in sorted(results)]


def postponed(work: Callable[..., T], inputs: Any) -> Callable[..., T] | None:
    """`work(inputs, ...)`, to be called later with the result that it would have now.

    By then the caller may have donated or changed the inputs, or be inside a `jit`.
    """
    if under_trace(inputs):
        return portable(functools.partial(work, inputs))
    if (carried := portable(functools.partial(work, jax.tree.map(_copied, inputs)))) is None:
        return None

    def run(*arguments: Any) -> T:
        call = functools.partial(carried, *arguments)
        return outside_any_trace(call) if under_trace() else call()

    return run


def _copied(value: Any) -> Any:
    if isinstance(value, jax.Array):
        return jax.device_put(value, may_alias=False)
    return value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value
