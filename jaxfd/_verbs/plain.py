"""Running a task on concrete inputs, in chunks of two fixed sizes.

Chunks keep the working set in cache and the number of compilations small. XLA runs a loop on
one core, so they are sent from a thread per core, or side by side to several devices.
"""

import functools
import math
import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from .._methods.base import Method
from .._numerics.backend import compiler_options, on_accelerator
from . import executables
from .batch import Batch, Task, on_chunk
from .devices import AXIS, mesh_of


def _workers() -> int:
    if on_accelerator():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _compiled(quickly: bool, mesh: Mesh | None, per_option: tuple[bool, ...]) -> Callable[..., Any]:
    def spread(task: Task, structure: Any, method: Method, values: tuple) -> Any:
        specs = tuple(PartitionSpec(*[AXIS] * own) for own in per_option)
        return jax.shard_map(
            functools.partial(on_chunk, task, structure),
            mesh=mesh,
            in_specs=(PartitionSpec(), specs),
            out_specs=PartitionSpec(AXIS),
            check_vma=False,
        )(method, values)

    options = compiler_options(quickly, alone=True)
    if mesh is not None:
        return jax.jit(spread, static_argnums=(0, 1), compiler_options=options)
    return executables.kept(options)


def _run_here(
    task: Task,
    method: Method,
    batch: Batch,
    index: np.ndarray | None,
    mesh: Mesh | None,
    single: bool,
) -> Any:
    count, devices = batch.size if index is None else len(index), 1 if mesh is None else mesh.size
    small, large = method.chunks()
    size = devices * (small if count <= devices * math.sqrt(4 * small * large) else large)
    # Derivatives on many lanes are the one kind of stepping that repays the slower compiler.
    quickly = method.steps_in_time and not (size >= 32 * devices and getattr(task, "wide", False))
    compiled = _compiled(quickly, mesh, batch.per_option if mesh is not None else ())

    # Threads do not inherit these settings.
    doubles, default = jax.enable_x64.value and not single, jax.default_device.value

    def run(start: int) -> Any:
        stop = min(start + size, count)
        rows = np.arange(start, stop) if index is None else index[start:stop]
        # Options already in order are cut out without a copy.
        whole = index is None and stop - start == size
        chunk = batch.take(slice(start, stop) if whole else np.resize(rows, size))
        with jax.enable_x64(doubles), jax.default_device(default):
            result = compiled(task, chunk.structure, method, chunk.values)
        return jax.tree.map(lambda x: np.asarray(x)[: stop - start], result)

    if count <= size:
        return run(0)
    # Threads that arrive while the first chunk is compiling wait for that same compilation.
    pool = ThreadPoolExecutor(-(-_workers() // devices))
    try:
        results = list(pool.map(run, range(0, count, size)))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


def run(
    task: Task,
    method: Method,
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
            return run(task, method, batch, index, mesh, single)
    if mesh is None or not mesh.is_multi_process:
        return _run_here(task, method, batch, index, mesh, single)
    processes = jax.process_count()
    if len({device.process_index for device in mesh.devices.flat}) < processes:
        raise ValueError("devices must be this process's own, or include some of every process")
    checksum = np.uint32(zlib.crc32(b"".join(np.asarray(x).tobytes() for x in batch.values)))
    if (multihost_utils.process_allgather(checksum) != checksum).any():
        raise ValueError("the processes were given different options: each needs the whole batch")
    index = np.arange(batch.size) if index is None else index
    # Neighbours cost alike, so the processes take turns along the index.
    turns = np.resize(index, (-(-len(index) // processes), processes))
    local = mesh_of(mesh.local_devices) if len(mesh.local_devices) > 1 else None
    own = _run_here(task, method, batch, turns[:, jax.process_index()], local, single)
    return jax.tree.map(
        lambda x: np.swapaxes(x, 0, 1).reshape(-1, *x.shape[2:])[: len(index)],
        multihost_utils.process_allgather(own),
    )
