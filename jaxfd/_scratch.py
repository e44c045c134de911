"""Temporary files and folders, listed so that a command can remove them when it is stopped."""

import contextlib
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

_in_use: set[Path] = set()


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """An unused path. Whatever is there at the end, a file or a folder, is removed.

    It is in the folder of `target`, because a rename is atomic only within one file system.
    """
    _in_use.add(path := target.with_name(f".jaxfd-{secrets.token_hex(6)}.tmp"))
    try:
        yield path
    finally:
        _remove(path)
        _in_use.discard(path)


def remove_all() -> None:
    """For a process that is about to end without unwinding."""
    for path in _in_use.copy():
        _remove(path)
