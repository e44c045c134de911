"""Compiled chunks kept on disk, so that a new process neither traces nor compiles them.

JAX's own cache is keyed by the lowered program, and getting that far is half of a short run. A task
is `storable` if its `repr` says all about it, and its results are in plain containers.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from .._numerics import backend
from .batch import Task, on_chunk

_MOST_KEPT = 200

folder: Path | None = None
"""Where they go. Only the command line sets it."""


@functools.cache
def _surroundings() -> str:
    """Everything but its arguments that a compiled chunk depends on."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    stamps = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    info = Path("/proc/cpuinfo")
    features = re.findall(r"(?:flags|Features).*", info.read_text()) if info.exists() else []
    processor = features[:1] or [platform.node(), platform.machine()]
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("XLA_", "JAX_")))
    devices = jax.local_devices()[0].client.platform_version, jax.local_devices()[0].device_kind
    return repr(
        (
            stamps,
            jax.__version__,
            processor,
            settings,
            devices,
            backend.AS_ACCELERATOR,
        )
    )


def _fetched(path: Path, compile_it: Callable[[], Any]) -> Any:
    """A damaged file, or a folder that cannot be written, costs only a compilation."""
    with contextlib.suppress(Exception):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            path.touch()
            code, takes, gives = pickle.loads(data[32:])
            return serialize_executable.deserialize_and_load(
                code, takes, gives, execution_devices=jax.local_devices()[:1]
            )
    compiled = compile_it()
    with contextlib.suppress(Exception):
        data = pickle.dumps(serialize_executable.serialize(compiled))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as scratch:
            scratch.write(hashlib.sha256(data).digest() + data)
        os.replace(scratch.name, path)
        for stale in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_KEPT]:
            stale.unlink()
    return compiled


def kept(options: dict[str, Any]) -> Callable[..., Any]:
    """`on_chunk`, compiled with these options, by way of `folder` if there is one."""
    jitted = jax.jit(on_chunk, static_argnums=(0, 1), compiler_options=options)
    loaded: dict[str, Any] = {}
    lock = threading.Lock()

    def call(task: Task, structure: Any, method: Any, values: tuple) -> Any:
        if folder is None or not getattr(task, "storable", False) or jax.tree.leaves(method):
            return jitted(task, structure, method, values)

        def compiled() -> Any:
            whole = functools.partial(on_chunk, task, structure, method)
            return jax.jit(whole, compiler_options=options).lower(values).compile()

        shapes = [(np.shape(x), np.result_type(x)) for x in values]
        key = repr((task, structure, type(method), vars(method), shapes, jax.enable_x64.value))
        with lock:
            if key not in loaded:
                name = hashlib.sha256((_surroundings() + key).encode()).hexdigest()
                loaded[key] = _fetched(folder / name, compiled)
        return loaded[key](values)

    return call
