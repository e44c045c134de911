"""The user's private folder of compiled code, with a file for each program."""

import contextlib
import hashlib
import os
from pathlib import Path

from jaxfd._scratch import scratch_beside

_MOST_BYTES = 2**30
_CHECKSUM_BYTES = 32


def folder() -> Path | None:
    """Under `JAXFD_CACHE_DIR`, or else the user's cache. An empty setting gives none."""
    if (given := os.environ.get("JAXFD_CACHE_DIR")) == "":
        return None
    try:
        root = Path(
            given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxfd")
        )
        for path in (root, programs := root / "compiled"):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is kept here is run, so nobody else but root may be able to write it.
            status = path.stat()
            if hasattr(os, "getuid") and (
                status.st_uid not in (os.getuid(), 0) or status.st_mode & 0o22
            ):
                return None
    except (OSError, RuntimeError):
        return None
    return programs


def is_writable(programs: Path) -> bool:
    return os.access(programs, os.W_OK)


def read(path: Path) -> bytes | None:
    """What was written there, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(data).digest() != checksum:
        return None
    # A folder that is read-only, as in an image, still serves.
    with contextlib.suppress(OSError):
        os.utime(path)
    return data


def write(path: Path, data: bytes) -> None:
    """Whole or not at all. A write that fails costs only a later compilation."""
    with contextlib.suppress(OSError), scratch_beside(path) as scratch:
        scratch.write_bytes(hashlib.sha256(data).digest() + data)
        scratch.replace(path)
    _trim(path.parent)


def _trim(programs: Path) -> None:
    """Drop the files that were used longest ago. Another process may be doing the same."""
    total = 0
    with contextlib.suppress(OSError):
        for path in sorted(programs.iterdir(), key=os.path.getmtime, reverse=True):
            if (total := total + path.stat().st_size) > _MOST_BYTES:
                path.unlink(missing_ok=True)
