"""One line on the terminal while a long fit runs."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from jaxfd._numerics.minimise.outcome import Progress

_QUIET_SECONDS = 2.0


@contextmanager
def reporting(progress: Progress | bool | None) -> Iterator[Progress]:
    """The caller's function, or a line on stderr: always, never, or (`None`) when it helps."""
    if callable(progress):
        yield progress
        return
    began, shown = time.monotonic(), False
    watched = progress is None and sys.stderr is not None and sys.stderr.isatty()

    def show(step: int, loss: float) -> None:
        nonlocal shown
        seconds = time.monotonic() - began
        if progress or (watched and seconds > _QUIET_SECONDS):
            shown = True
            line = f"fitting: step {step}, loss {loss:.6g}, {seconds:.0f} s"
            print(f"\r{line:<56}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if shown:
            print(file=sys.stderr)
