"""The user's private folder for compiled code."""

import contextlib
import os
from pathlib import Path

_MOST_BYTES = 2**29


def private(name: str) -> Path | None:
    """A folder under `JAXFD_CACHE_DIR`, or else the user's cache. An empty setting gives none."""
    if (given := os.environ.get("JAXFD_CACHE_DIR")) == "":
        return None
    try:
        root = Path(
            given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxfd")
        )
        for path in (root, root / name):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is kept here is run, so nobody else may be able to write it.
            status = path.stat()
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o22):
                return None
    except (OSError, RuntimeError):
        return None
    return root / name


def trim(folder: Path) -> None:
    """Drop the files that were used longest ago. Another process may be doing the same."""
    total = 0
    with contextlib.suppress(OSError):
        for path in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True):
            if (total := total + path.stat().st_size) > _MOST_BYTES:
                path.unlink(missing_ok=True)
