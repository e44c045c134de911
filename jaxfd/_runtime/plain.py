"""The first path: a task on concrete inputs, in chunks of a few fixed sizes.

Chunks keep the working set in cache and the number of compilations small. XLA runs a loop on
one core, so they are sent from a thread per core.
"""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.devices import AXIS
from jaxfd._runtime.programs import Program
from jaxfd._runtime.work import Task, Worker, on_chunk

# An accelerator has this many chunks queued behind the one whose results are being fetched.
_QUEUED = 2


def _on_mesh(
    mesh: Mesh, per_option: tuple[bool, ...], task: Task, structure: Any, *inputs: Any
) -> Any:
    """`on_chunk`, with a share of the chunk on each device."""
    return jax.shard_map(
        functools.partial(on_chunk, task, structure),
        mesh=mesh,
        in_specs=(PartitionSpec(), tuple(PartitionSpec(*[AXIS] * own) for own in per_option)),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )(*inputs)


def _label(task: Task, worker: Worker, structure: Any) -> str:
    kinds = (child.node_data() for child in structure.children()[:3])
    names = ", ".join(kind[0].__name__ for kind in kinds if kind)
    return f"{task.label} ({names}) by {type(worker).__name__.lstrip('_')}"


def run(
    task: Task,
    worker: Worker,
    batch: Batch,
    index: np.ndarray | None = None,
    single: bool = False,
    mesh: Mesh | None = None,
) -> Any:
    """The results for the options at `index`, or for all, as NumPy arrays.

    Args:
        single: Whether to work in single precision.
        mesh: Devices of this process, each of which takes a share of every chunk.
    """
    count, devices = batch.size if index is None else len(index), 1 if mesh is None else mesh.size
    lanes = worker.chunk_size(-(-count // devices))
    if task.reverse_mode and not on_accelerator():
        lanes = min(lanes, worker.backward_lanes)
    size = devices * lanes
    unoptimised = task.runs_once and lanes < worker.chunks()[1] and not on_accelerator()
    function, spread = (on_chunk, ()) if mesh is None else (_on_mesh, (mesh, batch.per_option))
    program: Program = Program(function, _label(task, worker, batch.structure), True, unoptimised)  # type: ignore[arg-type]
    # A Python number would be fixed at compilation.
    worker = jax.tree.map(lambda x: x if eqx.is_array(x) else np.asarray(x), worker)

    def launch(start: int) -> Any:
        stop = min(start + size, count)
        # Options already in order are cut out without a copy.
        whole = index is None and stop - start == size
        rows: Any = slice(start, stop) if whole else start + np.arange(size) % (stop - start)
        chunk = batch.take(rows if index is None else index[rows])
        with jax.enable_x64(False) if single else contextlib.nullcontext():
            return program.launch(*spread, task, chunk.structure, worker, chunk.values)

    if count <= size:
        return jax.tree.map(lambda x: np.asarray(x)[:count], launch(0))
    starts = range(0, count, size)
    if on_accelerator():
        results = list(_overlapped(launch, starts))
    else:
        workers = -(-threads.cores() // devices)
        results = threads.mapped(lambda start: _fetched(launch(start)), starts, workers)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _fetched(results: Any) -> Any:
    return jax.tree.map(np.asarray, results)


def _overlapped(launch: Callable[[int], Any], starts: range) -> Iterator[Any]:
    """Each chunk's results, fetched only once later chunks are there to keep the device busy."""
    queue: deque[Any] = deque()
    for start in starts:
        queue.append(launch(start))
        if len(queue) > _QUEUED:
            yield _fetched(queue.popleft())
    yield from map(_fetched, queue)
