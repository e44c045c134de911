"""Workers that run in Python, an option at a time, and share out their own programs."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jaxfd._numerics.arrays import namespace, under_trace
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import devices, threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task, Worker

T = TypeVar("T")


def run(
    task: Task, worker: Worker, batch: Batch, index: np.ndarray | None, mesh: Mesh | None = None
) -> Any:
    """The results for the options at `index`, or for all. The worker may use the whole `mesh`."""
    rows: Any = range(batch.size) if index is None else index
    with devices.spread_over(mesh):
        found = [task(worker, *batch.take(slice(k, k + 1)).inputs()) for k in rows]
    return jax.tree.map(lambda *parts: namespace(parts).concatenate(parts), *found)


def shared_out(work: Callable[[Any, Any], T], first: Any, last: Any, traced: bool) -> list[T]:
    """`work(start, stop)` on ranges that cover `first` to `last`: one for each device or core."""
    if traced or under_trace():
        return [work(first, last)]
    mesh = devices.given_mesh()
    places = [None] * (1 if on_accelerator() else threads.cores())
    places = places if mesh is None else mesh.local_devices
    edges = np.linspace(first, last, min(len(places), max(last - first, 1)) + 1).astype(int)

    def share(k: int) -> T:
        with contextlib.nullcontext() if mesh is None else jax.default_device(places[k]):
            return work(edges[k], edges[k + 1])

    return threads.mapped(share, range(len(edges) - 1), len(places))
