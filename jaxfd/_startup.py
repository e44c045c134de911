"""Starting quickly."""

import contextlib
import ctypes
import gc
import platform
from collections.abc import Iterator


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """For imports, a quarter of whose time is the collector's. It is left as it was found."""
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


def tidy_less() -> None:
    """Make compiling about a sixth quicker. This lasts, so it is only for a process of our own."""
    # Tracing makes millions of objects that last, which the collector would keep revisiting.
    gc.set_threshold(100_000, 50, 100)
    if platform.libc_ver()[0] == "glibc":
        # The compiler would hand memory back to the system, and ask for it again, for each kernel.
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for setting, size in ((trim_threshold, 2**27), (top_pad, 2**26), (mmap_threshold, 2**25)):
            ctypes.CDLL(None).mallopt(setting, size)
