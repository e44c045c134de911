"""What the terminal shows: tables on stdout, messages on stderr, and all of it plain text."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import polars as pl
from rich.cells import cell_len

from jaxfd._files.errors import listed
from jaxfd._files.table import as_text
from jaxfd._files.writer import write_table

# Control characters and direction overrides would let a file redraw the screen.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_WIDEST_CELL = 32
_REASONS_SHOWN = 8


def say(message: str) -> None:
    print("\n".join(map(_printable, message.split("\n"))), file=sys.stderr)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"note: {_printable(note)}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, int], None]]:
    """Yields a function of the share and the rows done. Work done in one go shows no bar.

    Off a terminal, each tenth of the work gets a line.
    """
    shown: list[Any] = []
    tenths = -1

    def advance(share: float, rows: int) -> None:
        nonlocal tenths
        if share == 1 and tenths < 0:
            return
        text, last, tenths = f"{label}: {rows:,} rows", tenths, int(10 * share)
        if not sys.stderr.isatty() and tenths > last:
            say(f"{text} [{'#' * tenths:<10}] {share:.0%}")
        elif sys.stderr.isatty():
            if not shown:
                # These are slow to load, and most runs are short.
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(
                    Progress(console=Console(stderr=True), redirect_stdout=False)
                )
                shown.extend([bar, bar.add_task(text, total=1.0)])
            shown[0].update(shown[1], description=text, completed=share)

    with ExitStack() as stack:
        yield advance


def tally(counts: Counter[str]) -> str:
    return listed([f"{name} ({count:,})" for name, count in counts.most_common()], _REASONS_SHOWN)


def deliver(frame: pl.DataFrame, output: Path | None) -> None:
    """Write the results to `output`, or show them if there is none."""
    if output is not None:
        write_table(frame, output)
        return
    # The status goes last and uncut, so that a long one pushes no figure aside.
    columns = sorted(frame, key=lambda cells: cells.name == "status")
    for row in zip(*map(_aligned, columns), strict=True):
        print("  ".join(row).rstrip())
    sys.stdout.flush()


def _printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _aligned(cells: pl.Series) -> list[str]:
    if cells.dtype.is_float():
        texts = [_figure(value) for value in cells]
    else:
        texts = [_printable(text or "") for text in as_text(cells)]
    if cells.name == "status":
        return [cells.name, *texts]
    cut = [
        text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..." for text in texts
    ]
    cut.insert(0, _printable(cells.name))
    widths = [cell_len(text) for text in cut]
    widest = max(widths)
    return [" " * (widest - width) + text for text, width in zip(cut, widths, strict=True)]


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.6f}" if value == 0 or 1e-3 <= abs(value) < 1e12 else f"{value:.3e}"
