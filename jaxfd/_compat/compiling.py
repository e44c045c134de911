"""The compiler's options, and compiled code as bytes."""

import contextlib
import functools
import hashlib
import pickle
import re
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxfd._compat.features import feature, outside_any_trace

T = TypeVar("T")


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


def compiler_options(one_core: bool, unoptimised: bool, lightly: bool = False) -> dict[str, Any]:
    """Those for a `Program` with these attributes, less any that this XLA does not know."""
    wanted: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if one_core:
        # Whole chunks keep every core busy, so splitting single operations among them only waits.
        wanted["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    if unoptimised:
        # Without LLVM's optimiser it compiles a third sooner, and runs two or three times as long.
        wanted["xla_backend_optimization_level"] = 0
    elif lightly:
        # With its lightest, the code for one option compiles an eighth sooner and runs as fast.
        wanted["xla_backend_optimization_level"] = 1
    known = _compiler_options()
    return {name: value for name, value in wanted.items() if known and known(name, value)}


@feature
def _serialisation() -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    return serialize, deserialize_and_load


def serialised(compiled: Any) -> bytes | None:
    """Compiled code whose arguments and results are flat lists of arrays, as bytes."""
    with contextlib.suppress(Exception):
        return pickle.dumps(_serialisation()[0](compiled))  # type: ignore[index]
    return None


@functools.cache
def _start_lapack() -> None:
    """JAX finds LAPACK only on lowering a call of it. Loaded code that calls it sooner crashes."""
    solve = jax.jit(jax.lax.linalg.cholesky)
    outside_any_trace(
        lambda: solve.trace(np.eye(2, dtype=np.float32)).lower(lowering_platforms=("cpu",))
    )


def deserialised(data: bytes, devices: list[jax.Device]) -> Any | None:
    """The inverse of `serialised`."""
    with contextlib.suppress(Exception):
        if b"lapack_" in data:
            _start_lapack()
        load = _serialisation()[1]  # type: ignore[index]
        return load(*pickle.loads(data), backend=devices[0].client, execution_devices=devices)
    return None


@feature
def _lowered_digest() -> Callable[[Any], str]:
    """The text of a lowered program leaves out its larger constants, which are passed beside it."""

    def digest(lowered: Any) -> str:
        # The first name in it is the program's own, which says nothing of what it does.
        whole = hashlib.sha256(re.sub(r"@\w+", "", lowered.as_text(), count=1).encode())
        for constant in lowered._lowering.const_args:
            whole.update(np.asarray(constant).tobytes())
        return whole.hexdigest()

    def trial(last: float) -> str:
        table = np.r_[np.zeros(9999), last].astype(np.float32)
        return digest(jax.jit(lambda x: x + table).lower(np.float32(0)))

    if outside_any_trace(lambda: trial(1.0) == trial(2.0)):
        raise RuntimeError("programs with different constants look alike")
    return digest


def lowered_digest(lowered: Any) -> str | None:
    """A hash of all that a lowered program does, unless it calls Python, which no hash follows."""
    with contextlib.suppress(Exception):
        if not lowered._lowering.compile_args["host_callbacks"]:
            return _lowered_digest()(lowered)  # type: ignore[misc]
    return None


def cleared_with_jax(cache: T) -> T:
    """Have `jax.clear_caches` empty an `lru_cache` too, so that users can still free the memory."""
    with contextlib.suppress(ImportError):
        from jax.extend.backend import register_backend_cache

        register_backend_cache(cache, "jaxfd's compiled programs")
    return cache
