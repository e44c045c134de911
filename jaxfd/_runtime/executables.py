"""Compiled chunks kept on disk, so that a new process neither traces nor compiles them.

JAX's own cache is keyed by the lowered program, and getting that far is half of a short run. A task
is `storable` if its `repr` says all about it.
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
import uuid
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxfd import _compat, _sources
from jaxfd._inputs.functions import Function
from jaxfd._numerics import backend
from jaxfd._runtime import cache_folder
from jaxfd._runtime.batch import Task, on_chunk

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")


@functools.cache
def folder() -> Path | None:
    return cache_folder.private("chunks")


@functools.lru_cache(256)
def _is_ours(structure: Any) -> bool:
    """Whether a pytree holds none of the user's code, which may differ in the next process."""
    kind = (structure.node_data() or (type(None),))[0]
    known = kind in (tuple, type(None)) or kind.__module__.startswith("jaxfd.")
    return known and kind is not Function and all(map(_is_ours, structure.children()))


def _is_watched() -> bool:
    """Whether the user has told JAX something that code compiled earlier would not heed."""
    config = jax.config
    debugging = config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs
    return bool(debugging or config.jax_default_device or jax.process_count() > 1)


def is_sealed(task: Task, structure: Any, worker: Any) -> bool:
    """Whether a chunk's code is all ours and known from these, and may run wherever we like."""
    if not getattr(task, "storable", False) or _is_watched():
        return False
    settings: Any = jax.tree.structure(worker)
    return not settings.num_leaves and _is_ours(settings) and _is_ours(structure)


def device() -> jax.Device:
    """Where sealed chunks run."""
    return (jax.default_backend() == "cpu" and _compat.inline_device()) or jax.local_devices()[0]


@functools.cache
def _surroundings() -> str:
    """Everything but its arguments and our own source that a compiled chunk depends on."""
    info = Path("/proc/cpuinfo")
    features = re.findall(r"(?:flags|Features).*", info.read_text()) if info.exists() else []
    processor = features[:1] or [platform.node(), platform.machine()]
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("XLA_", "JAX_")))
    hardware = processor, device().client.platform_version, device().device_kind
    releases = [sys.modules[name].__version__ for name in _LIBRARIES], sys.version
    paths = backend.AS_ACCELERATOR, sorted(_compat.WITHOUT)
    return repr((releases, hardware, settings, paths))


def _fetched(path: Path, compile_it: Callable[[], Any]) -> Any:
    """A damaged file, or a folder that cannot be written, costs only a compilation."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        sound = hashlib.sha256(stored[32:]).digest() == stored[:32]
        if sound and (compiled := _compat.deserialised(stored[32:], device())) is not None:
            path.touch()
            return compiled
    compiled = compile_it()
    # Tracing may have loaded a module, so the source is looked at again.
    if _sources.loaded_digest() is None or (data := _compat.serialised(compiled)) is None:
        return compiled
    with (
        contextlib.suppress(OSError),
        tempfile.TemporaryDirectory(dir=path.parent.parent) as scratch,
    ):
        (whole := Path(scratch, path.name)).write_bytes(hashlib.sha256(data).digest() + data)
        os.replace(whole, path)
    cache_folder.trim(path.parent)
    return compiled


def kept(options: Callable[[], dict[str, Any]]) -> Callable[..., Any]:
    """`on_chunk`, compiled with `options()`, by way of the `folder` if there is one."""

    @functools.cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(on_chunk, static_argnums=(0, 1), compiler_options=options())

    loaded: dict[tuple, Any] = {}
    locks: defaultdict[tuple, threading.Lock] = defaultdict(threading.Lock)

    def stored(task: Task, structure: Any, worker: Any, values: tuple, key: tuple) -> Any:
        def compiled() -> Any:
            def whole(values: tuple) -> Any:
                return on_chunk(task, structure, worker, values)

            # Code that was loaded from JAX's own cache is written out without its kernels, and
            # fails when it is next read. Under a name never used before, it is compiled afresh.
            whole.__name__ = f"on_chunk_{uuid.uuid4().hex}"
            with jax.default_device(device()):
                return jax.jit(whole, compiler_options=options()).lower(values).compile()

        if (place := folder()) is None or (source := _sources.loaded_digest()) is None:
            return None
        description = repr((source, _surroundings(), key, vars(worker)))
        return _fetched(place / hashlib.sha256(description.encode()).hexdigest(), compiled)

    def call(task: Task, structure: Any, worker: Any, values: tuple) -> Any:
        if sealed := is_sealed(task, structure, worker):
            shapes = tuple([(x.shape, x.dtype) for x in values])
            key = task, structure, jax.tree.structure(worker), shapes, jax.config.jax_enable_x64
            with locks[key]:
                if key not in loaded:
                    loaded[key] = stored(task, structure, worker, values, key)
            if (compiled := loaded[key]) is not None:
                return compiled(values)
        with locks[()]:
            function = jitted()
        with jax.default_device(device()) if sealed else contextlib.nullcontext():
            return function(task, structure, worker, values)

    return call
