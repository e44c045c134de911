"""Compiled chunks kept on disk, so that a new process neither traces nor compiles them.

JAX's own cache is keyed by the lowered program, and getting that far is half of a short run. A task
is `storable` if its `repr` says all about it, and its results are in plain containers.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxfd import _compat
from jaxfd._numerics import backend
from jaxfd._runtime.batch import Task, on_chunk

_MOST_KEPT = 200
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")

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
    device = jax.local_devices()[0]
    hardware = processor, device.client.platform_version, device.device_kind
    releases = [sys.modules[name].__version__ for name in _LIBRARIES], sys.version
    paths = backend.AS_ACCELERATOR, sorted(_compat.WITHOUT)
    return repr((stamps, releases, hardware, settings, paths))


def _fetched(path: Path, compile_it: Callable[[], Any]) -> Any:
    """A damaged file, or a folder that cannot be written, costs only a compilation."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        sound = hashlib.sha256(stored[32:]).digest() == stored[:32]
        if sound and (compiled := _compat.deserialised(stored[32:])) is not None:
            path.touch()
            return compiled
    compiled = compile_it()
    if (data := _compat.serialised(compiled)) is None:
        return compiled
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as scratch:
            scratch.write(hashlib.sha256(data).digest() + data)
        os.replace(scratch.name, path)
        for stale in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_KEPT]:
            stale.unlink()
    return compiled


def kept(options: Callable[[], dict[str, Any]]) -> Callable[..., Any]:
    """`on_chunk`, compiled with `options()`, by way of `folder` if there is one."""

    @functools.cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(on_chunk, static_argnums=(0, 1), compiler_options=options())

    loaded: dict[str, Any] = {}
    lock = threading.Lock()

    def call(task: Task, structure: Any, worker: Any, values: tuple) -> Any:
        if folder is None or not getattr(task, "storable", False) or jax.tree.leaves(worker):
            with lock:
                function = jitted()
            return function(task, structure, worker, values)

        def compiled() -> Any:
            whole = functools.partial(on_chunk, task, structure, worker)
            return jax.jit(whole, compiler_options=options()).lower(values).compile()

        shapes = [(np.shape(x), np.result_type(x)) for x in values]
        key = repr((task, structure, type(worker), vars(worker), shapes, jax.config.jax_enable_x64))
        with lock:
            if key not in loaded:
                name = hashlib.sha256((_surroundings() + key).encode()).hexdigest()
                loaded[key] = _fetched(folder / name, compiled)
        return loaded[key](values)

    return call
