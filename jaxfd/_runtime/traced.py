"""Running a task under `jit`, `grad` or `vmap`, as a loop over chunks."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics.loops import if_any
from jaxfd._runtime.batch import Batch, Task, on_chunk
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.worker import Worker

_on_chunk = jax.jit(on_chunk, static_argnums=(0, 1))


def _layout(count: int, worker: Worker, devices: int) -> tuple[int, int]:
    """How many chunks each device takes, and their size."""
    each = -(-count // devices)
    if each < 8 or worker.batches_itself:
        return 1, each
    chunks = -(-each // worker.chunks()[1])
    # Whole vectors of eight run fastest.
    return chunks, 8 * -(-each // (8 * chunks))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def run(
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
        work = functools.partial(_on_chunk, task, structure, worker, mixed)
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
