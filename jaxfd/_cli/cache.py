"""Keeping compiled code between runs of the command line."""

import contextlib
import os
from pathlib import Path

import jax

from jaxfd._runtime import executables

_MOST_BYTES = 2**30


def keep_compiled_code() -> None:
    """Use `JAXFD_CACHE_DIR`, or the user's cache folder. An empty setting keeps nothing."""
    given = os.environ.get("JAXFD_CACHE_DIR")
    if given == "":
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(
            given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxfd")
        )
        for path in (folder, folder / "chunks", folder / "programs"):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is kept here is run, so nobody else may be able to write it.
            if hasattr(os, "getuid") and (
                path.stat().st_uid != os.getuid() or path.stat().st_mode & 0o22
            ):
                return
        executables.folder = folder / "chunks"
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            _trim(folder / "programs")
            jax.config.update("jax_compilation_cache_dir", str(folder / "programs"))


def _trim(folder: Path) -> None:
    total = 0
    for path in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True):
        if (total := total + path.stat().st_size) > _MOST_BYTES:
            path.unlink()
