"""Running each worker on its share of a batch, and putting the results back together."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import Leaf
from jaxfd._numerics.arrays import is_traced, namespace, under_trace
from jaxfd._runtime import devices, plain, slopes, traced
from jaxfd._runtime.batch import Batch, Task
from jaxfd._runtime.worker import Worker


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


def _run_traced(
    worker: Worker, axes: tuple[str, ...], task: Task, batch: Batch, selection: tuple
) -> Any:
    """Inside the derivative rule of a plain `grad`, the values turn out to be known."""
    if under_trace(batch.values, selection, worker) or selection[1] is not None:
        layout = batch.structure, batch.per_option, axes
        return traced.run(task, *layout, worker, batch.values, *selection)
    known = replace(batch, values=jax.device_get(batch.values))
    return plain.run(task, worker, known, np.asarray(selection[0]), None, False)


def run(
    task: Task,
    batch: Batch,
    routes: Sequence[tuple[Worker, Numbers]],
    effort: Numbers,
    placed: Leaf | None = None,
    single: bool = False,
) -> Any:
    """The results of `task`, in the batch's order and shape.

    Args:
        task: What to compute.
        batch: The options.
        routes: Each worker, with a mask of the options it takes.
        effort: A rank by which to group options into chunks.
        placed: The input whose devices and sharding a plain call follows, if any.
        single: Whether to give single precision, and to work in it where a worker can.
    """
    tracing = under_trace(batch.values, routes)
    merged = None
    for worker, mask in routes:
        index, wanted = _selection(mask, effort)
        in_order = len(routes) == 1 and wanted is None and np.ndim(effort) == 0
        if tracing:
            runner = functools.partial(_run_traced, worker, devices.shared_axes())
            if worker.runs_backwards and getattr(task, "one_number", False):
                runner = functools.partial(slopes.option_by_option, runner)
            results = runner(task, batch, (index, wanted))
        else:
            how = devices.plain_mesh(placed), single and worker.takes_singles
            results = plain.run(task, worker, batch, None if in_order else index, *how)
        merged = (
            results if in_order else _merge(tracing, merged, results, index, wanted, batch.size)
        )

    def finish(x: Numbers) -> Array:
        x = x.reshape(batch.shape + x.shape[1:])
        if is_traced(batch.valid):
            valid = jnp.broadcast_to(batch.valid, batch.shape)
            x = jnp.where(valid.reshape(valid.shape + (1,) * (x.ndim - valid.ndim)), x, _missing(x))
        return x.astype(np.float32) if single and x.dtype == np.float64 else x

    merged = jax.tree.map(finish, merged)
    return merged if tracing else devices.put(merged, placed, batch.shape)


def _missing(x: Numbers) -> np.ndarray:
    """What stands for no result: NaN, or zero where there is no NaN."""
    return np.array(np.nan if jnp.issubdtype(x.dtype, jnp.floating) else 0, x.dtype)


def _merge(
    tracing: bool, merged: Any, results: Any, index: Numbers, wanted: Numbers, size: int
) -> Any:
    """Write `results` at `index`, where `wanted`. Options no worker takes stay NaN."""

    def blank(x: Numbers) -> Numbers:
        return (jnp if tracing else np).full((size, *x.shape[1:]), _missing(x))

    def write(into: Numbers, x: Numbers) -> Numbers:
        if not tracing:
            into[index] = x
            return into
        rows = index if wanted is None else jnp.where(wanted, index, size)
        return into.at[rows].set(x, mode="drop")

    return jax.tree.map(write, jax.tree.map(blank, results) if merged is None else merged, results)


def empty(task: Task, worker: Worker, batch: Batch) -> Any:
    """The results for a batch of no options."""
    one = [
        jax.ShapeDtypeStruct((1, *value.shape[1:]), value.dtype) if own else value
        for value, own in zip(batch.values, batch.per_option, strict=True)
    ]
    shapes = jax.eval_shape(task, worker, *batch.structure.unflatten(one))
    return jax.tree.map(
        lambda x: jax.device_put(np.zeros(batch.shape + x.shape[1:], x.dtype)), shapes
    )
