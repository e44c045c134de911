"""Waiting for the compiler: saying what for, and staying open to Ctrl-C."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from jaxfd._runtime.threads import portable

T = TypeVar("T")

_QUIET_SECONDS, _GLANCE_SECONDS = 2.0, 0.1


def _has_audience() -> bool:
    """Whether someone is watching stderr, in a terminal or a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


@contextlib.contextmanager
def announced(what: str, kept: bool) -> Iterator[None]:
    """Say that `what` is compiling, if the work within takes long."""
    if not _has_audience():
        yield
        return
    line = f"jaxfd: compiling {what}. This happens once{'' if kept else ' in each process'}.\n"
    timer = threading.Timer(_QUIET_SECONDS, sys.stderr.write, [line])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def interruptibly(work: Callable[[], T]) -> T:
    """`work()`, for work that cannot itself be stopped. After Ctrl-C it finishes unwatched.

    Python sees a signal only in its main thread, and not while that is inside the compiler.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    pool = ThreadPoolExecutor(1)
    result = pool.submit(portable(work) or work)
    pool.shutdown(wait=False)
    # The signal may go to another thread, which would not end a single long wait.
    while not wait([result], _GLANCE_SECONDS).done:
        pass
    return result.result()
