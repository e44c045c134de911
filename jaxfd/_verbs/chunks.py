"""Running a task over a batch in chunks of a few fixed sizes.

Chunks keep the working set in cache and the number of compilations small. XLA runs a loop on
one core, so a plain call sends its chunks from one thread per core.
"""

import functools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._inputs.fields import Numbers, is_traced, namespace
from .._methods.base import Method
from .._numerics.backend import compiler_options
from .._numerics.loops import if_any
from .batch import Batch

Task = Callable[..., Any]
"""From a method and one chunk's inputs to a pytree of arrays with the options first."""

# An accelerator needs many more options at once to fill its lanes.
_ACCELERATOR_FACTOR = 64


def _chunk_sizes(method: Method) -> tuple[int, int]:
    small, large = method.chunk_sizes
    factor = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_FACTOR
    return small * factor, large * factor


def _workers() -> int:
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunk(task: Task, structure: Any, method: Method, values: tuple[Array, ...]) -> Any:
    return task(method, *structure.unflatten(values))


_inner_chunk = jax.jit(_chunk, static_argnums=(0, 1))


@functools.cache
def _outermost_chunk(compile_quickly: bool) -> Callable[..., Any]:
    return jax.jit(
        _chunk, static_argnums=(0, 1), compiler_options=compiler_options(compile_quickly, True)
    )


def _run_concrete(
    task: Task, method: Method, batch: Batch, index: np.ndarray, in_order: bool
) -> Any:
    """The results for the options at `index`, as NumPy arrays."""
    small, large = _chunk_sizes(method)
    size, compiled = (
        small if len(index) <= math.sqrt(4 * small * large) else large,
        _outermost_chunk(method.steps_in_time),
    )

    def run(start: int) -> Any:
        rows = index[start : start + size]
        # Options already in order are cut out without a copy.
        whole = in_order and len(rows) == size
        chunk = batch.take(slice(start, start + size) if whole else np.resize(rows, size))
        result = compiled(task, chunk.structure, method, chunk.values)
        return jax.tree.map(lambda x: np.asarray(x)[: len(rows)], result)

    if len(index) <= size:
        return run(0)
    # Threads that arrive while the first chunk is compiling wait for that same compilation.
    pool = ThreadPoolExecutor(_workers())
    try:
        results = list(pool.map(run, range(0, len(index), size)))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _run_traced(
    task: Task,
    structure: Any,
    per_option: tuple[bool, ...],
    method: Method,
    values: tuple[Array, ...],
    index: Array,
    wanted: Array | None,
) -> Any:
    """The results for the options at `index`, skipping chunks in which none is `wanted`."""
    batch, count = Batch((), structure, values, per_option, True), len(index)
    chunks = 1 if method.batches_itself else -(-count // _chunk_sizes(method)[-1])
    # Whole vectors of eight run fastest.
    size = count if count < 8 or method.batches_itself else 8 * -(-count // (8 * chunks))
    rows = jnp.minimum(jnp.arange(chunks * size), count - 1).reshape(chunks, size)
    gathered = batch.take(index[rows]).values
    own = [value if is_own else None for value, is_own in zip(gathered, per_option, strict=True)]

    def run(chunk: tuple[list[Array | None], Array | None]) -> Any:
        mixed = tuple(a if a is not None else b for a, b in zip(chunk[0], values, strict=True))
        work = functools.partial(_inner_chunk, task, structure, method, mixed)
        if chunk[1] is None:
            return work()
        return if_any(
            chunk[1], lambda _: work(), jax.tree.map(jnp.zeros_like, jax.eval_shape(work))
        )

    inputs = own, None if wanted is None else wanted[rows]
    if chunks == 1:
        results = run(jax.tree.map(lambda x: x[0], inputs))
        return jax.tree.map(lambda x: x[:count], results)
    # Reverse mode recomputes each chunk, so its memory does not grow with the batch.
    results = lax.map(jax.checkpoint(run, prevent_cse=False), inputs)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


def _selection(mask: Numbers, effort: Numbers) -> tuple[Numbers, Numbers | None]:
    """The options of `mask`, dearest first. If it is traced: all options, and which are in it."""
    index: Numbers
    if is_traced(mask):
        index = jnp.lexsort((-jnp.broadcast_to(effort, mask.shape), ~mask))
        return index, mask[index]
    index = np.flatnonzero(mask)
    if np.ndim(effort) > 0:
        xp = namespace(effort)
        index = xp.asarray(index)[xp.argsort(-xp.asarray(effort)[index], stable=True)]
    return index, None


def run(task: Task, batch: Batch, routes: Sequence[tuple[Method, Numbers]], effort: Numbers) -> Any:
    """Run each method on its options, and put the results back in the batch's order and shape.

    Args:
        task: What to compute.
        batch: The options.
        routes: Each method, with a mask of the options it takes.
        effort: A rank by which to group options into chunks.
    """
    # Inside `jit`, even a constant becomes a tracer when it is put on a device.
    traced = is_traced((batch.values, routes, jax.device_put(0.0)))
    xp = jnp if traced else np
    merged = None
    for method, mask in routes:
        index, wanted = _selection(mask, effort)
        in_order = len(routes) == 1 and wanted is None and np.ndim(effort) == 0
        if traced:
            args = batch.structure, batch.per_option, method, batch.values, index, wanted
            results = _run_traced(task, *args)
        else:
            results = _run_concrete(task, method, batch, index, in_order)
        merged = results if in_order else _merge(xp, merged, results, index, wanted, batch.size)

    def finish(x: Numbers) -> Array:
        x = x.reshape(batch.shape + x.shape[1:])
        if is_traced(batch.valid):
            valid = jnp.broadcast_to(batch.valid, batch.shape)
            x = jnp.where(valid.reshape(valid.shape + (1,) * (x.ndim - valid.ndim)), x, _missing(x))
        return x if traced else jax.device_put(x)

    return jax.tree.map(finish, merged)


def _missing(x: Numbers) -> np.ndarray:
    """What stands for no result: NaN, or zero where there is no NaN."""
    return np.array(np.nan if jnp.issubdtype(x.dtype, jnp.floating) else 0, x.dtype)


def _merge(xp: Any, merged: Any, results: Any, index: Numbers, wanted: Numbers, size: int) -> Any:
    """Write `results` at `index`, where `wanted`. Options no method takes stay NaN."""

    def blank(x: Numbers) -> Numbers:
        return xp.full((size, *x.shape[1:]), _missing(x))

    def write(into: Numbers, x: Numbers) -> Numbers:
        if xp is np:
            into[index] = x
            return into
        return into.at[index if wanted is None else jnp.where(wanted, index, size)].set(
            x, mode="drop"
        )

    return jax.tree.map(write, jax.tree.map(blank, results) if merged is None else merged, results)
