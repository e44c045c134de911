"""Importing without the garbage collector, which is otherwise a quarter of the time."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """For code that makes many objects and keeps them. The collector is left as it was found."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This files the new objects as old, without visiting them.
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()
