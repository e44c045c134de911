"""A large table read a part at a time, so that memory does not grow with the file."""

import io
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from jaxfd._files import delimited, frames, limits
from jaxfd._files.errors import Notes
from jaxfd._files.names import HeaderScore
from jaxfd._files.outline import cells_of, outline
from jaxfd._files.reader import as_refusal, header_score, is_document, read_tables, typed_table
from jaxfd._files.settings import TableSettings
from jaxfd._files.table import Table

PART_CHARACTERS, PART_ROWS = 2**24, 250_000
# A part is not cut inside quotes, unless they are still open after this many more lines.
_LONGEST_QUOTE = 1000

Part = tuple[list[Table], float]
"""As `read_tables` gives them, and the share of the file read so far."""


def read_parts(
    source: object, is_name: Callable[[str], bool], settings: TableSettings, notes: Notes
) -> Iterator[Part]:
    """Text and Parquet files come in parts with the same header, and anything else whole."""
    found = False
    if isinstance(source, str | os.PathLike) and settings.sheet is None:
        with as_refusal(source):
            for table, share in _parts(Path(source).expanduser(), is_name, settings, notes):
                if table is not None and len(table):
                    found = True
                    yield [table], share
    if not found:
        yield read_tables(source, is_name, settings, notes), 1.0


def _parts(
    path: Path, is_name: Callable[[str], bool], settings: TableSettings, notes: Notes
) -> Iterator[tuple[Table | None, float]]:
    if not path.is_file():
        return
    limits.check(size := path.stat().st_size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.peek(4096)
        if start.startswith(frames.PARQUET_START):
            count = frames.parquet_rows(path)
            for first in range(0, count, PART_ROWS):
                table = typed_table(frames.from_parquet(path, first, PART_ROWS), settings, notes)
                yield replace(table, lines=table.lines + first), (first + len(table)) / count
        elif size > PART_CHARACTERS and not is_document(start):
            texts = _texts(delimited.opened(file, settings.encoding))
            for part in _tables(texts, header_score(is_name, settings), settings, notes):
                yield part, file.tell() / size


def _texts(stream: io.TextIOWrapper) -> Iterator[tuple[str, bool]]:
    """Runs of whole lines, and whether each is the last."""

    def piece() -> str:
        with delimited.decoding(stream.encoding):
            lines = [stream.read(PART_CHARACTERS) + stream.readline(PART_CHARACTERS)]
            quotes = '"' in lines[0] and lines[0].count('"')
            while quotes % 2 and len(lines) < _LONGEST_QUOTE:
                lines.append(stream.readline(PART_CHARACTERS))
                quotes += lines[-1].count('"')
        return "".join(lines)

    text = piece()
    while text:
        ahead = piece()
        # A short end joins the part before, so that footers are not parted from the table.
        if len(ahead) < PART_CHARACTERS:
            text, ahead = text + ahead, ""
        yield text, not ahead
        text = ahead


def _continued(first: Table, text: str, done: int) -> Table | None:
    """More rows of the `first` table, after `done` lines, if `text` plainly holds nothing else."""
    assert first.separator is not None
    frame = delimited.rectangle(text, first.separator, first.frame.columns)
    if frame is None or all(cells.has_nulls() for cells in frame):
        return None
    if any(cells.is_in(list(first.headers.values())).any() for cells in frame[:, :2]):
        return None
    lines = np.arange(done, done + frame.height) + 1
    return replace(first, frame=frame, lines=lines, overlong=np.zeros(frame.height, bool))


def _tables(
    texts: Iterator[tuple[str, bool]], score: HeaderScore, settings: TableSettings, notes: Notes
) -> Iterator[Table | None]:
    heading, first, separator, done = None, None, None, 0
    for text, last in texts:
        limits.check(len(text) - 1 - text.rfind("\n"), PART_CHARACTERS, "characters in one line")
        text = delimited.tidied(text, notes)
        if first is not None and not last and (table := _continued(first, text, done)) is not None:
            limits.check(done := done + len(table), limits.ROWS, "rows")
            yield table
            continue
        rows, separator = delimited.split(text, score, separator)
        rows = rows.with_columns(pl.col("line").cast(pl.Int64) + done)
        limits.check(done := done + text.count("\n"), limits.ROWS, "rows")
        rows = rows if heading is None else pl.concat([heading, rows.select(heading.columns)])
        table = outline(rows, score, settings, notes, separator=separator, closed=last)
        if heading is None and table is not None and len(table):
            heading = rows.filter(pl.col("line") < table.lines[0])
            # A column with no name may have been dropped, and the rest would then be out of place.
            if list(table.headers.values()) in cells_of(heading) and all(table.headers.values()):
                first = replace(table, frame=table.frame.clear())
        yield table
