"""Running each worker on its share of a batch, and putting the results back together.

A share is run `plain`, `traced`, `spread` over several devices, in `groups`, or `hosted` in Python.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import Leaf
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime import devices, groups, hosted, plain, spread, threads, traced
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.work import GroupWorker, Task, Worker


def flat(
    task: Task,
    batch: Batch,
    routes: Sequence[tuple[Worker, Numbers]],
    effort: Numbers,
    placed: Leaf | None = None,
    single: bool = False,
) -> Any:
    """As `run`, with the options along one axis, and in NumPy if they are not traced."""
    tracing = under_trace(batch.values, routes)
    mesh = None if tracing else devices.plain_mesh(placed)
    whole = len(routes) == 1 and np.ndim(effort) == 0 and not is_traced(routes[0][1])
    whole = whole and routes[0][1].all()

    def share(route: tuple[Worker, Numbers]) -> tuple:
        worker, mask = route
        selection = None if whole and not tracing else Selection.of(mask, effort)
        index, wanted, _ = selection or (None, None, None)
        if isinstance(worker, GroupWorker):
            results = groups.run(task, worker, batch, index)
        elif worker._runs_on_host and wanted is None and not under_trace():
            results = hosted.run(task, worker, batch, index, mesh)
        elif tracing:
            results = traced.run(task, worker, batch, selection)  # type: ignore[arg-type]
        elif mesh is None:
            results = plain.run(task, worker, batch, index, single and worker.takes_singles)
        else:
            results = spread.run(task, worker, batch, index, single and worker.takes_singles, mesh)
        return results, index, wanted

    if whole:
        return share(routes[0])[0]
    # Workers compile side by side, the last and slowest first. Devices must be sent work in order.
    at_once = 1 if tracing or mesh is not None else min(len(routes), threads.cores())
    merged = None
    for results, index, wanted in threads.mapped(share, routes[::-1], at_once):
        merged = _merge(tracing, merged, results, index, wanted, batch.size)
    return merged


def shaped(results: Any, batch: Batch, placed: Leaf | None = None, single: bool = False) -> Any:
    """`flat` results as JAX arrays in the batch's shape, with none where an input was bad."""

    def finish(x: Numbers) -> Numbers:
        x = x.reshape(batch.shape + x.shape[1:])
        if is_traced(batch.valid):
            valid = jnp.broadcast_to(batch.valid, batch.shape)
            x = jnp.where(valid.reshape(valid.shape + (1,) * (x.ndim - valid.ndim)), x, _missing(x))
        return x.astype(np.float32) if single and x.dtype == np.float64 else x

    results = jax.tree.map(finish, results)
    return results if is_traced(results) else devices.put(results, placed, batch.shape)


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
    return shaped(flat(task, batch, routes, effort, placed, single), batch, placed, single)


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
        if wanted is None:
            return into.at[index].set(x)
        return jnp.where(wanted.reshape(size, *(1,) * (x.ndim - 1)), x, into)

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
