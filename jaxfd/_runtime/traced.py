"""The second path: a task under `jit`, `grad` or `vmap`, as a loop over chunks.

Wherever the values become known, under a plain `grad` or when the user's program runs, the chunks
are handed to the plain path, which has its code compiled already and uses every core.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._compat import called_back, inline_device
from jaxfd._numerics.arrays import under_trace
from jaxfd._numerics.backend import on_accelerator
from jaxfd._numerics.loops import if_any
from jaxfd._runtime import forks, names, plain, programs, slopes, threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.devices import shared_axes
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.work import Task, Worker, on_chunk_once


def _layout(count: int, worker: Worker, devices: int) -> tuple[int, int]:
    """How many chunks each device takes, and their size."""
    each = -(-count // devices)
    if each < 8 or worker.batches_itself:
        return 1, each
    chunks = -(-each // worker.chunks()[1])
    # Whole vectors of eight run fastest.
    return chunks, 8 * -(-each // (8 * chunks))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _loop(
    task: Task,
    structure: Any,
    per_option: tuple[bool, ...],
    axes: tuple[str, ...],
    worker: Worker,
    values: tuple[Array, ...],
    selection: Selection,
) -> Any:
    """The results for the options of `selection`, skipping chunks in which none is wanted.

    The devices along the mesh's `axes` all hold the whole batch, and take its chunks in turn.
    """
    batch, count = Batch((), structure, values, per_option, True), len(selection.rows)
    order = selection.in_order()
    devices = math.prod(map(lax.axis_size, axes))
    chunks, size = _layout(count, worker, devices)
    rows = jnp.arange(chunks * devices * size).reshape(chunks, devices, size)
    rows = order[jnp.minimum(rows[:, lax.axis_index(axes) if axes else 0], count - 1)]
    gathered = batch.take(selection.rows[rows]).values
    own = [value if is_own else None for value, is_own in zip(gathered, per_option, strict=True)]

    def one(chunk: tuple[list[Array | None], Array | None]) -> Any:
        mixed = tuple(a if a is not None else b for a, b in zip(chunk[0], values, strict=True))
        work = functools.partial(on_chunk_once, task, structure, worker, mixed)
        if chunk[1] is None:
            return work()
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(work))
        return if_any(chunk[1], lambda _: work(), blank)

    inputs = own, None if selection.wanted is None else selection.wanted[rows]
    if chunks == 1:
        results = jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], inputs)))
    else:
        # Reverse mode recomputes each chunk, so its memory does not grow with the batch.
        results = lax.map(jax.checkpoint(one, prevent_cse=False), inputs)
    if axes:
        results = lax.all_gather(results, axes, axis=1, tiled=True)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(count, dtype=order.dtype))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[places], results)


def _plainly(task: Task, worker: Worker, layout: tuple, inputs: tuple, shapes: Any) -> Any:
    """Options that are not wanted get zeros, since a NaN would spoil any derivative it met."""
    (structure, per_option), (values, selection) = layout, inputs
    if not len(order := selection.in_order(np)[: selection.size()]):
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

    def placed(results: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(selection.rows), *results.shape[1:]), results.dtype)
        whole[order] = results
        return whole

    batch = Batch((len(values[0]),), structure, values, per_option, True)
    return jax.tree.map(placed, plain.run(task, worker, batch, selection.rows[order]))


def _may_call_back(task: Task, worker: Worker, batch: Batch) -> bool:
    """The plain path traces its code only when it is called, too late for a user's own."""
    settings: Any = jax.tree.structure(worker)
    ours = not settings.num_leaves and names.is_ours(task, batch.structure, settings)
    return ours and not programs.is_debugging() and programs.home_device() == inline_device()


def _staged(
    worker: Worker, axes: tuple[str, ...], task: Task, batch: Batch, selection: Selection
) -> Any:
    layout, inputs = (batch.structure, batch.per_option), (batch.values, selection)
    if not under_trace(inputs, worker) and selection.wanted is None:
        return _plainly(task, worker, layout, jax.device_get(inputs), None)

    def inside(inputs: tuple) -> Any:
        return _loop(task, *layout, axes, worker, *inputs)

    # XLA would run the chunks one after another, on one core.
    many = len(selection.rows) >= 2 * worker.chunks()[1] and not (axes or on_accelerator())
    if many and _may_call_back(task, worker, batch):
        outside = functools.partial(_plainly, task, worker, layout)
        if (carried := threads.portable(outside)) is not None:
            return called_back(inside, carried, inputs)
    return inside(inputs)


def run(task: Task, worker: Worker, batch: Batch, selection: Selection) -> Any:
    """The results for the options of `selection.rows`."""
    forks.claim_process()
    staged = functools.partial(_staged, worker, shared_axes())
    if worker.runs_backwards and task.one_number:
        return slopes.option_by_option(staged, task, batch, selection)
    return staged(task, batch, selection)
