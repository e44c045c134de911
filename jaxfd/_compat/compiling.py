"""The compiler's options, and compiled code as bytes."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from typing import Any

import jax

from jaxfd._compat.features import feature, outside_any_trace


@feature
def _compiler_options() -> Callable[[str, Any], bool]:
    """Whether XLA knows an option. They come and go with its releases."""

    @functools.cache
    def known(name: str, value: Any) -> bool:
        try:
            trial = jax.jit(lambda: None, compiler_options={name: value})
            outside_any_trace(lambda: trial.lower().compile())
        except Exception:
            return False
        return True

    return known


def compiler_options(alone: bool = False, brief: bool = False) -> dict[str, Any]:
    """Options for an outermost `jit`, which may run `alone` on its core, or for a `brief` time."""
    wanted: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if alone:
        # Whole chunks keep every core busy, so splitting single operations among them only waits.
        wanted["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    if brief:
        # Without LLVM's optimiser it compiles a third sooner, and runs two or three times as long.
        wanted["xla_backend_optimization_level"] = 0
    known = _compiler_options()
    return {name: value for name, value in wanted.items() if known and known(name, value)}


@feature
def _serialisation() -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    return serialize, deserialize_and_load


def _is_plain(structure: Any) -> bool:
    """Whether a pytree is made only of tuples, named tuples, lists, dicts and `None`."""
    kind = (structure.node_data() or (type(None),))[0]
    plain = kind in (list, dict, type(None)) or issubclass(kind, tuple)
    return plain and all(map(_is_plain, structure.children()))


def serialised(compiled: Any) -> bytes | None:
    """Compiled code as bytes, if another process can rebuild it from them.

    The structure of its results is pickled with it. A class may keep anything in its structure,
    such as a marker that is known by its identity, so only plain containers are trusted.
    """
    with contextlib.suppress(Exception):
        if _is_plain(compiled.in_tree) and _is_plain(compiled.out_tree):
            return pickle.dumps(_serialisation()[0](compiled))  # type: ignore[index]
    return None


def deserialised(data: bytes, device: jax.Device) -> Any | None:
    """The inverse of `serialised`."""
    with contextlib.suppress(Exception):
        load = _serialisation()[1]  # type: ignore[index]
        return load(*pickle.loads(data), backend=device.client, execution_devices=[device])
    return None
