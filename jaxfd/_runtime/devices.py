"""Where a batch runs: on the devices given, or on those that hold its inputs."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxfd._inputs.fields import Leaf, batch_shape, is_single, leaves
from jaxfd._numerics.arrays import is_traced, under_trace

Devices = Sequence[jax.Device] | Mesh | None

AXIS = "options"

_given: contextvars.ContextVar[Mesh | None] = contextvars.ContextVar("mesh", default=None)
_shared = contextvars.ContextVar("shared", default=False)


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar, value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def shared_axes() -> tuple[str, ...]:
    """Inside `on_every_device`, the axes of its mesh."""
    return tuple(jax.sharding.get_abstract_mesh().manual_axes) if _shared.get() else ()


def mesh_of(devices: Any) -> Mesh:
    flat = list(devices.devices.flat if isinstance(devices, Mesh) else np.ravel(devices))
    if not flat or not all(isinstance(x, jax.Device) for x in flat) or len(set(flat)) < len(flat):
        raise ValueError(f"devices must be distinct, such as jax.devices(), got {devices!r:.80}")
    return Mesh(np.array(flat), (AXIS,))


def given_mesh() -> Mesh | None:
    return _given.get()


def spread_over(devices: Devices) -> contextlib.AbstractContextManager:
    """Run every batch within on `devices`, if there are any."""
    return _setting(_given, given_mesh() if devices is None else mesh_of(devices))


def _is_placed(x: Any) -> bool:
    """Whether the user has sharded `x`, or put it on a device other than the first."""
    if is_traced(x):
        mesh = jax.typeof(x).sharding.mesh
        return mesh.size > 1 and not mesh.manual_axes
    return (
        isinstance(x, jax.Array)
        and x.committed
        and x.sharding.device_set != {jax.local_devices()[0]}
    )


def placed_input(described: list[Leaf]) -> Leaf | None:
    """The placed input with the most options, whose sharding the results take."""
    placed = [leaf for leaf in described if _is_placed(leaf.value)]
    return max(placed, key=lambda leaf: np.prod(leaf.batch_shape), default=None)


def plain_mesh(placed: Leaf | None) -> Mesh | None:
    """The devices for a call that is not traced."""
    if given_mesh() is not None or placed is None:
        return given_mesh()
    return mesh_of(sorted(placed.value.sharding.device_set, key=lambda device: device.id))


def _spec(spec: PartitionSpec, placed: Leaf, shape: tuple[int, ...]) -> PartitionSpec:
    """An input's partitions, on the axes of the batch that it broadcasts to."""
    own = len(placed.batch_shape)
    return PartitionSpec(*[None] * (len(shape) - own), *spec[:own])


def _sharding(placed: Leaf | None, shape: tuple[int, ...]) -> Any:
    if placed is not None:
        sharding = placed.value.sharding
        if isinstance(sharding, NamedSharding):
            return sharding.update(spec=_spec(sharding.spec, placed, shape))
        return sharding
    if (mesh := given_mesh()) is None or mesh.is_multi_process:
        return None
    even = len(shape) > 0 and shape[0] % mesh.size == 0
    return NamedSharding(mesh, PartitionSpec(*[AXIS] * even))


def put(results: Any, placed: Leaf | None, shape: tuple[int, ...]) -> Any:
    """A plain call's results, which every process has whole, as JAX arrays."""
    if (sharding := _sharding(placed, shape)) is None:
        return jax.device_put(results)
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), results
    )


def on_every_device(
    work: Callable[[Any], Any], inputs: Any, placed: Leaf | None, shape: tuple[int, ...]
) -> Any:
    """Trace `work(inputs)` with whole inputs on each device, for `traced.run` to share out."""
    mesh = given_mesh()
    if placed is not None:
        traced = is_traced(placed.value)
        sharding = (jax.typeof(placed.value) if traced else placed.value).sharding
        mesh = getattr(sharding, "mesh", mesh)
    if mesh is None or _shared.get():
        return work(inputs)
    values, structure = jax.tree.flatten(inputs)
    moving = {k: x for k, x in enumerate(values) if is_traced(x)}
    explicit, whole = AxisType.Explicit in mesh.axis_types, PartitionSpec()
    if explicit:
        moving = jax.reshard(moving, NamedSharding(mesh, whole))

    def each(moving: dict[int, Any]) -> Any:
        with _setting(_shared, True):
            return work(
                jax.tree.unflatten(structure, [moving.get(k, x) for k, x in enumerate(values)])
            )

    spread = jax.shard_map(each, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    results = jax.jit(spread)(moving)
    if placed is None:
        return results
    if explicit:
        spec = _spec(jax.typeof(placed.value).sharding.spec, placed, shape)
        return jax.reshard(results, NamedSharding(mesh, spec))

    def alike(x: jax.Array) -> jax.Array:
        # The compiler chooses automatic shardings, and gives an elementwise result its operand's.
        like = placed.value.astype(x.dtype)
        return jnp.where(True, x, like) if x.shape == like.shape else x

    return jax.tree.map(alike, results)


class Placement(NamedTuple):
    """How a call's inputs are held.

    Attributes:
        placed: The input whose devices and sharding the call follows, if any.
        single: Whether they are float32.
        leaves: Their leaves, if those are at hand.
    """

    placed: Leaf | None
    single: bool
    leaves: list[Leaf] | None = None


def where_placed(work: Callable[[tuple, Any, Placement], Any], inputs: tuple, worker: Any) -> Any:
    """`work(inputs, worker, placement)`. If it is traced on a mesh, it runs `on_every_device`."""
    described = leaves(inputs)
    where = Placement(placed_input(described), is_single(described))
    if (where.placed is None and given_mesh() is None) or not under_trace(inputs, worker):
        return work(inputs, worker, where._replace(leaves=described))
    shape = batch_shape(described)
    return on_every_device(
        lambda given: work(given[0], given[1], where), (inputs, worker), where.placed, shape
    )
