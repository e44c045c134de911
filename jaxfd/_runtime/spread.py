"""The third path: concrete inputs on several devices, which may belong to several processes."""

import zlib
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxfd._inputs.fields import on_host
from jaxfd._runtime import plain
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.devices import AXIS, mesh_of
from jaxfd._runtime.work import Task, Worker


class LostProcess(jax.errors.JaxRuntimeError):
    """The processes that share a batch could not exchange their parts."""


def _from_every_process(tree: Any) -> Any:
    """Each process's NumPy arrays, stacked in the order of the processes."""
    firsts = {device.process_index: device for device in reversed(jax.devices())}
    sharding = NamedSharding(mesh_of([firsts[k] for k in sorted(firsts)]), PartitionSpec(AXIS))
    with jax.set_mesh(None):
        parts = jax.tree.map(
            lambda x: jax.make_array_from_process_local_data(sharding, x[None]), tree
        )
        try:
            return jax.tree.map(on_host, parts)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            # Nothing but the exchange runs here. Each kind of device words its failure differently.
            raise LostProcess(
                f"another process has stopped, or cannot be reached: {error}"
            ) from error


def run(
    task: Task, worker: Worker, batch: Batch, index: np.ndarray | None, single: bool, mesh: Mesh
) -> Any:
    """As `plain.run`. If the devices span processes, each must make the same call."""
    if not mesh.is_multi_process:
        # The chunks are laid out for the default device.
        with jax.default_device(mesh.devices.flat[0]):
            return plain.run(task, worker, batch, index, single, mesh)
    processes = jax.process_count()
    if len({device.process_index for device in mesh.devices.flat}) < processes:
        raise ValueError("devices must be this process's own, or include some of every process")
    checksum = np.uint32(zlib.crc32(b"".join(np.asarray(x).tobytes() for x in batch.values)))
    if (_from_every_process(np.asarray(checksum)) != checksum).any():
        raise ValueError("the processes were given different options: each needs the whole batch")
    index = np.arange(batch.size) if index is None else index
    # Neighbours cost alike, so the processes take turns along the index.
    turns = np.resize(index, (-(-len(index) // processes), processes))
    local = mesh_of(mesh.local_devices) if len(mesh.local_devices) > 1 else None
    own = plain.run(task, worker, batch, turns[:, jax.process_index()], single, local)
    return jax.tree.map(
        lambda x: np.swapaxes(x, 0, 1).reshape(-1, *x.shape[2:])[: len(index)],
        _from_every_process(own),
    )
