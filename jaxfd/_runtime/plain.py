"""The first path: a task on concrete inputs, in chunks of a few fixed sizes.

Chunks keep the working set in cache and the number of compilations small. XLA runs a loop on
one core, so they are sent from a thread per core.
"""

import contextlib
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxfd._inputs.fields import leaves
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import hosted, names, threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.devices import AXIS
from jaxfd._runtime.padding import padded_leaves
from jaxfd._runtime.programs import Program, runs_bare_code
from jaxfd._runtime.stages import Packed, run_stage
from jaxfd._runtime.work import Task, Worker, on_chunk, on_chunk_once

# An accelerator has this many chunks queued behind the one whose results are being fetched.
_QUEUED = 2
# Chunks are picked out and padded a slab at a time: at most so many, with so many options in all.
_SLAB_CHUNKS, _SLAB_OPTIONS = 32, 2**16


def _per_option(structure: Any, values: tuple) -> list[bool]:
    return [leaf.axes is not None for leaf in leaves(structure.unflatten(values))]


def _on_mesh(mesh: Mesh, task: Task, structure: Any, worker: Worker, values: tuple) -> Any:
    """`on_chunk`, with a share of the chunk on each device."""
    specs = tuple(PartitionSpec(*[AXIS] * own) for own in _per_option(structure, values))
    return jax.shard_map(
        functools.partial(on_chunk, task, structure),
        mesh=mesh,
        in_specs=(PartitionSpec(), specs),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )(worker, values)


def _in_a_loop(count: Array, task: Task, structure: Any, worker: Worker, values: tuple) -> Any:
    """`on_chunk` for the first `count` options of a large chunk, a small chunk at a time."""
    (small, large), per_option = worker.chunk_sizes, _per_option(structure, values)

    def results_from(start: Array) -> Any:
        cut = functools.partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=small)
        chunk = tuple(cut(x) if own else x for x, own in zip(values, per_option, strict=True))
        return on_chunk_once(task, structure, worker, chunk)

    def fill(turn: Array, results: Any) -> Any:
        write = functools.partial(lax.dynamic_update_slice_in_dim, start_index=turn * small, axis=0)
        return jax.tree.map(write, results, results_from(turn * small))

    shapes = jax.eval_shape(results_from, count)
    blank = jax.tree.map(lambda x: jnp.zeros((large, *x.shape[1:]), x.dtype), shapes)
    return lax.fori_loop(0, -(-count // small), fill, blank)


def _on_solution(task: Task, chunk: tuple, *found: Any) -> tuple[Any]:
    """`on_chunk`, given what the worker has `_solved_ahead`."""
    structure, worker, values = chunk
    return (on_chunk(task, structure, worker._resumed(*found), values),)


def _cut_up(structure: Any, values: tuple, size: int) -> list[tuple]:
    """The leaves of each chunk of `size` options."""
    starts = range(0, len(values[0]), size)

    def pieces(value: np.ndarray, per_option: bool) -> list[np.ndarray]:
        if per_option and value.strides[0]:
            return [value[start : start + size] for start in starts]
        # JAX would spell out a broadcast number for every chunk, and slowly.
        return [np.ascontiguousarray(value[:size]) if per_option else value] * len(starts)

    return list(zip(*map(pieces, values, _per_option(structure, values)), strict=True))


def label(task: Task, worker: Worker, structure: Any) -> str:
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
    if worker._runs_on_host:
        return hosted.run(task, worker, batch, index, mesh)
    count, devices = batch.size if index is None else len(index), 1 if mesh is None else mesh.size
    lanes = worker.chunk_size(-(-count // devices))
    on_cpu, largest = not on_accelerator(), worker.chunks()[1]
    unoptimised = on_cpu and task.runs_once and lanes < largest
    looped = on_cpu and worker.loops_over_chunks and mesh is None and not task.reverse_mode
    if on_cpu and task.reverse_mode:
        lanes = min(lanes, worker.backward_lanes, task.most_lanes or lanes)
    size = largest if looped else devices * lanes
    function: Any = _in_a_loop if looped else on_chunk if mesh is None else _on_mesh
    staged = task.reads_solution and worker._solves_ahead and size == 1 and mesh is None
    staged = staged and on_cpu and runs_bare_code()
    program = Program(
        _on_solution if staged else function,
        label(task, worker, batch.structure),
        one_core=True,
        # Beside a march, what is left to do with its solution is too little to be worth optimising.
        unoptimised=unoptimised or (staged and worker.steps_in_time),
        lightly=on_cpu and size == 1 and worker._optimised_lightly,
    )
    # A Python number would be fixed at compilation.
    worker = jax.tree.map(lambda x: x if eqx.is_array(x) else np.asarray(x), worker)
    # The first input's code is never shown the others.
    first_input, *others = batch.structure.children()
    ours = names.is_ours(*others, jax.tree.structure(worker))
    foreign = 0 if names.is_ours(first_input) else first_input.num_leaves
    # Slopes must be those in the inputs that were given.
    reforms = ours and not (task.reverse_mode or task.keeps_steps)
    slab, lock = size * max(1, min(_SLAB_CHUNKS, _SLAB_OPTIONS // size)), threading.Lock()

    @functools.lru_cache(2)
    def prepared(start: int) -> tuple[Any, list[tuple]]:
        """The structure of the inputs, and their leaves for each chunk of a slab."""
        stop = min(start + slab, count)
        # Options already in order are cut out without a copy.
        rows: Any = slice(start, stop)
        if short := (stop - start) % size:
            rows = np.concatenate(
                [np.arange(start, stop - short), stop - short + np.arange(size) % short]
            )
        options = batch.take(rows if index is None else index[rows])
        values: Any = options.values
        structure = options.structure
        if reforms and (common := worker.in_common_form(*options.inputs())) is not None:
            values, structure = jax.tree.flatten(common)
        values = padded_leaves(structure, values, ours, task.keeps_steps, foreign)
        return structure, [values] if stop - start <= size else _cut_up(structure, values, size)

    def launch(start: int) -> Any:
        with lock:
            structure, chunks = prepared(start - start % slab)
        values = chunks[start % slab // size]
        filled = min(size, count - start)
        first = (np.asarray(filled),) if looped else () if mesh is None else (mesh,)
        with jax.enable_x64(False) if single else contextlib.nullcontext():
            if not staged:
                return program.launch(*first, task, structure, worker, values)
            chunk = Packed.of((structure, worker, values))
            found = worker._solved_ahead(chunk)
            return run_stage(program, Packed.of(task), chunk, *found)[0].unpacked()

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
