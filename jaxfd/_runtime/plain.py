"""Running a task on concrete inputs, in chunks of a few fixed sizes.

Chunks keep the working set in cache and the number of compilations small. XLA runs a loop on
one core, so they are sent from a thread per core, or side by side to several devices.
"""

import contextlib
import functools
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxfd._compat import compiler_options
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import executables, threads
from jaxfd._runtime.batch import Batch, Task, on_chunk
from jaxfd._runtime.devices import AXIS, from_every_process, mesh_of
from jaxfd._runtime.worker import Worker

# An accelerator has this many chunks queued behind the one whose results are being fetched.
_QUEUED = 2
_ONE_ARRAY = jax.tree.structure((0,))


@functools.cache
def _compiled(brief: bool, mesh: Mesh | None, per_option: tuple[bool, ...]) -> Callable[..., Any]:
    def spread(task: Task, structure: Any, worker: Worker, values: tuple) -> Any:
        specs = tuple(PartitionSpec(*[AXIS] * own) for own in per_option)
        return jax.shard_map(
            functools.partial(on_chunk, task, structure),
            mesh=mesh,
            in_specs=(PartitionSpec(), specs),
            out_specs=PartitionSpec(AXIS),
            check_vma=False,
        )(worker, values)

    options = functools.partial(compiler_options, alone=True, brief=brief)
    if mesh is not None:
        return jax.jit(spread, static_argnums=(0, 1), compiler_options=options())
    return executables.kept(options)


def at_once(task: Task, worker: Worker, numbers: np.ndarray) -> np.ndarray:
    """`task(worker, numbers)`, as one call with no chunks around it."""
    return np.asarray(_compiled(False, None, ())(task, _ONE_ARRAY, worker, (numbers,)))


def _run_here(
    task: Task,
    worker: Worker,
    batch: Batch,
    index: np.ndarray | None,
    mesh: Mesh | None,
    single: bool,
) -> Any:
    count, devices = batch.size if index is None else len(index), 1 if mesh is None else mesh.size
    lanes = worker.chunk_size(-(-count // devices))
    if getattr(task, "backward", False) and not on_accelerator():
        lanes = min(lanes, worker.backward_lanes)
    size = devices * lanes
    brief = getattr(task, "seldom", False) and lanes < worker.chunks()[1] and not on_accelerator()
    compiled = _compiled(brief, mesh, batch.per_option if mesh is not None else ())

    def launch(start: int) -> Any:
        stop = min(start + size, count)
        # Options already in order are cut out without a copy.
        whole = index is None and stop - start == size
        rows: Any = slice(start, stop) if whole else start + np.arange(size) % (stop - start)
        chunk = batch.take(rows if index is None else index[rows])
        with jax.enable_x64(False) if single else contextlib.nullcontext():
            return compiled(task, chunk.structure, worker, chunk.values)

    if count <= size:
        return jax.tree.map(lambda x: np.asarray(x)[:count], launch(0))
    starts = range(0, count, size)
    if on_accelerator():
        results = list(_overlapped(launch, starts))
    else:
        # Threads that arrive while the first chunk is compiling wait for that same compilation.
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


def run(
    task: Task,
    worker: Worker,
    batch: Batch,
    index: np.ndarray | None,
    mesh: Mesh | None,
    single: bool,
) -> Any:
    """The results for the options at `index`, or for all, as NumPy arrays.

    Args:
        mesh: The devices to use. If they span processes, each must make the same call.
        single: Whether to work in single precision.
    """
    if not jax.sharding.get_abstract_mesh().empty:
        with jax.set_mesh(None):
            return run(task, worker, batch, index, mesh, single)
    if mesh is None:
        return _run_here(task, worker, batch, index, mesh, single)
    if not mesh.is_multi_process:
        # The chunks are laid out for the default device.
        with jax.default_device(mesh.devices.flat[0]):
            return _run_here(task, worker, batch, index, mesh, single)
    processes = jax.process_count()
    if len({device.process_index for device in mesh.devices.flat}) < processes:
        raise ValueError("devices must be this process's own, or include some of every process")
    checksum = np.uint32(zlib.crc32(b"".join(np.asarray(x).tobytes() for x in batch.values)))
    if (from_every_process(np.asarray(checksum)) != checksum).any():
        raise ValueError("the processes were given different options: each needs the whole batch")
    index = np.arange(batch.size) if index is None else index
    # Neighbours cost alike, so the processes take turns along the index.
    turns = np.resize(index, (-(-len(index) // processes), processes))
    local = mesh_of(mesh.local_devices) if len(mesh.local_devices) > 1 else None
    own = _run_here(task, worker, batch, turns[:, jax.process_index()], local, single)
    return jax.tree.map(
        lambda x: np.swapaxes(x, 0, 1).reshape(-1, *x.shape[2:])[: len(index)],
        from_every_process(own),
    )
