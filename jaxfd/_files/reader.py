"""The one way in for books, chains and histories: any source to tables."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from jaxfd._files import delimited, documents, frames, limits, packed, workbooks
from jaxfd._files.blocks import blocks
from jaxfd._files.errors import InputError, Notes, listed, quoted
from jaxfd._files.names import HeaderScore
from jaxfd._files.outline import outline, unique_names
from jaxfd._files.settings import TableSettings
from jaxfd._files.table import Table, trimmed
from jaxfd._inputs.spellings import words

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# `[QUOTE_DATE],...` opens a CSV header, so a bracket alone does not mean JSON.
_JSON_START = re.compile(r'\s*(\{\s*"|\[\s*[\[{\]])')
_LONGEST_NAME = 80


def read_tables(
    source: object, is_name: Callable[[str], bool], settings: TableSettings, notes: Notes
) -> list[Table]:
    """The tables of a path or a data frame: as many as its sheets and files hold.

    `is_name` says whether a cell is a column name that the caller knows. That is how the
    separator and the header are told from decimal commas and title lines.
    """
    score = header_score(is_name, settings)
    if isinstance(source, str | os.PathLike):
        with as_refusal(source):
            found = _read_file(Path(source).expanduser(), score, settings, notes)
    else:
        found = [typed_table(frames.from_frame(source), settings, notes)]

    tables = [table for table in found if table is not None and len(table)]
    if not tables:
        raise InputError(f"{source_name(source)} has no rows of data")
    if settings.sheet is not None and tables[0].sheet is None:
        raise InputError(
            f"{source_name(source)} has no sheets, so none is {quoted(settings.sheet)}"
        )
    relevant = [table for table in tables if score(list(table.headers.values())) >= 2] or tables
    if skipped := [
        t.sheet or t.places()[0] for t in tables if all(t is not kept for kept in relevant)
    ]:
        notes.add(f"sheets skipped for having no known columns: {listed(skipped)}")
    return relevant


def header_score(is_name: Callable[[str], bool], settings: TableSettings) -> HeaderScore:
    mapped = [words(name) for name in settings.columns.values() if name]

    @cache
    def known(cell: str) -> bool:
        return len(cell) <= _LONGEST_NAME and (is_name(cell) or words(cell) in mapped)

    def score(row: list[str]) -> int:
        return sum(known(cell.strip()) for cell in row[: limits.COLUMNS])

    return score


@contextmanager
def as_refusal(source: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None


def is_document(start: bytes) -> bool:
    """Whether a file that starts so is compressed, a workbook or JSON."""
    text = start.decode("ascii", "ignore").replace("\0", "")
    return (
        packed.is_packed(start)
        or start.startswith(_WORKBOOK_STARTS)
        or bool(_JSON_START.match(text))
    )


def source_name(source: object) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else "the frame"


def _read_file(
    path: Path, score: HeaderScore, settings: TableSettings, notes: Notes
) -> list[Table | None]:
    # Downloads are often misnamed, so the content decides the format.
    limits.check(path.stat().st_size, limits.DOCUMENT_BYTES, "bytes")
    with path.open("rb") as file:
        # A pipe has no size to look at first.
        data = file.read(limits.DOCUMENT_BYTES + 1)
    limits.check(len(data), limits.DOCUMENT_BYTES, "bytes")
    files = packed.unpacked(data)
    several = len(files) > 1
    if several and settings.sheet is not None:
        # The files of an archive stand for sheets.
        workbooks.check_sheet(settings.sheet, list(files))
        files, settings = {settings.sheet: files[settings.sheet]}, replace(settings, sheet=None)
    return [
        replace(
            table,
            member=name,
            sheet=f"{name} {table.sheet or ''}".strip() if several else table.sheet,
        )
        for name, content in files.items()
        for table in _read_bytes(content, score, settings, notes)
        if table is not None
    ]


def _read_bytes(
    data: bytes, score: HeaderScore, settings: TableSettings, notes: Notes
) -> list[Table | None]:
    if data.startswith(frames.PARQUET_START):
        limits.check(count := frames.parquet_rows(data), limits.WHOLE_ROWS, "rows")
        return [typed_table(frames.from_parquet(data, 0, count), settings, notes)]
    if data.startswith(_WORKBOOK_STARTS):
        tables = [
            outline(block, score, settings, notes, sheet=sheet)
            for sheet, rows in workbooks.sheets(data, settings.sheet)
            for block in blocks(rows, score, notes)
        ]
        from_1904 = workbooks.counts_from_1904(data)
        return [replace(table, from_1904=from_1904) for table in tables if table is not None]
    text = delimited.decode(data, settings.encoding, score, notes)
    if _JSON_START.match(text):
        columns = frames.from_records(documents.records(text, score, notes))
        return [typed_table(columns, settings, notes)]
    rows, separator = delimited.split(text, score)
    del text
    return [
        outline(block, score, settings, notes, separator=separator)
        for block in blocks(rows, score, notes)
    ]


def typed_table(columns: frames.NamedColumns, settings: TableSettings, notes: Notes) -> Table:
    header = [name.strip() for name, _ in columns]
    names = unique_names(header)
    frame = pl.DataFrame(
        {
            name: trimmed(cells) if cells.dtype == pl.String else cells
            for name, (_, cells) in zip(names, columns, strict=True)
        }
    )
    return Table(
        frame=frame,
        headers=dict(zip(names, header, strict=True)),
        lines=np.arange(1, frame.height + 1),
        overlong=np.zeros(frame.height, dtype=bool),
        settings=settings,
        notes=notes,
    )
