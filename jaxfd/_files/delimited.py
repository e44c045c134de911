"""Delimited text: from bytes to rows of cells, each with the line it came from."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
import polars as pl

from jaxfd._files import limits
from jaxfd._files.errors import InputError, Notes, flag, quoted
from jaxfd._files.names import HeaderScore
from jaxfd._files.table import trimmed

_SEPARATORS = ",;\t|"
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_SAMPLE_SIZE, _HEADER_BYTES = 2**18, 2**13
_JOINT = "\x1f"


@contextmanager
def decoding(encoding: str | None) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise InputError(f"there is no text encoding named {quoted(encoding)}") from None
    except UnicodeError:
        raise InputError(
            f"the file is not {encoding} text; name its encoding with {flag('encoding', 'NAME')}"
        ) from None


def opened(file: io.BufferedReader, encoding: str | None) -> io.TextIOWrapper:
    """A file as text with uniform line ends, for `tidied`."""
    encoding = encoding or _evident_encoding(file.peek(400))
    with decoding(encoding):
        return io.TextIOWrapper(file, encoding or "utf-8", None if encoding else "surrogateescape")


def tidied(text: str, notes: Notes) -> str:
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start := text[:4096])) > len(start) / 50:
        raise InputError("the file is not a table; use CSV, TSV, xlsx, Parquet or JSON")
    if not text.isascii() and re.search("[\udc80-\udcff]", text):
        # Code pages agree on digits and separators, so a wrong one garbles only labels.
        notes.add(
            "the file is not UTF-8, so other bytes were read as Windows-1252; "
            f"if text looks wrong, give {flag('encoding', 'NAME')}"
        )
        text = text.translate(_STRAY_BYTES)
    return text.lstrip("\ufeff").replace("\0", "")


def decode(data: bytes, encoding: str | None, header_score: HeaderScore, notes: Notes) -> str:
    """The text of a whole file."""
    encoding = encoding or _chinese_code_page(data[:_HEADER_BYTES], header_score, notes)
    stream = opened(io.BufferedReader(io.BytesIO(data)), encoding)
    with decoding(stream.encoding):
        return tidied(stream.read(), notes)


def _chinese_code_page(start: bytes, header_score: HeaderScore, notes: Notes) -> str | None:
    """The code page, if any, that turns bytes which are not UTF-8 into known column names."""

    def known(encoding: str) -> int:
        cells = re.split(r'[,;\t|"\r\n]+', start.decode(encoding, "replace"))
        return sum(header_score([cell]) for cell in cells if not cell.isascii())

    if start.isascii() or _evident_encoding(start):
        return None
    best = max(("utf-8", "cp1252", "gb18030", "big5"), key=known)
    if best in ("utf-8", "cp1252"):
        return None
    notes.add(f"the file is read as {best}, in which its column names are known")
    return best


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def split(
    text: str, header_score: HeaderScore, separator: str | None = None
) -> tuple[pl.DataFrame, str]:
    """The rows of `text`, as columns `line` and `cells`, and the separator that made them."""
    limits.check(text.count("\n"), limits.WHOLE_ROWS, "rows")
    if declared := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.IGNORECASE):
        # The line end stays, so that line numbers are still the file's.
        separator, text = declared[1], text[declared.end() - 1 :]
    elif separator is None:
        sample = text[:_SAMPLE_SIZE]
        separator = max(_SEPARATORS, key=lambda each: _fit(sample, each, header_score))
    if '"' in text:
        return _split_quoted(text, separator), separator
    cells = pl.Series([text]).str.split("\n")[0].str.split(separator)
    return pl.DataFrame({"cells": cells}).with_row_index("line", offset=1), separator


def rectangle(text: str, separator: str, names: list[str]) -> pl.DataFrame | None:
    """The trimmed cells of `text`, five times as quickly as by `split`, if it is a plain block.

    That has no quotes, and on every line one cell for each of `names`.
    """
    if '"' in text or not (separator.isascii() and text.endswith("\n")):
        return None
    codes = np.frombuffer(data := text.encode(), np.uint8)
    ends, cuts = (np.flatnonzero(codes == ord(mark)) for mark in ("\n", separator))
    if len(names) < 2 or (np.diff(np.searchsorted(cuts, ends), prepend=0) != len(names) - 1).any():
        return None
    schema = dict.fromkeys(names, pl.String)
    frame = pl.read_csv(data, has_header=False, separator=separator, quote_char=None, schema=schema)
    spaceless = text.isascii() and np.count_nonzero(codes <= ord(" ")) == len(ends)
    return frame if spaceless else pl.DataFrame([trimmed(cells) for cells in frame])


def _fit(sample: str, separator: str, header_score: HeaderScore) -> tuple[int, int]:
    """How well a separator explains the text: the names it uncovers, then its regularity.

    Counting separators would not do, as lists hold semicolons and numbers hold commas.
    """
    reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
    try:
        rows = [row for row in islice(reader, limits.TITLE_LINES) if len(row) > 1]
    except csv.Error:
        rows = [line.split(separator) for line in sample.split("\n")[: limits.TITLE_LINES]]
    widths = Counter(len(row) for row in rows)
    return max(map(header_score, rows), default=0), max(widths.values(), default=0)


def _split_quoted(text: str, separator: str) -> pl.DataFrame:
    # The csv module, unlike polars, takes ragged rows and reports the line of each.
    lines = io.StringIO(text.replace(_JOINT, " ")).readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    starts, records, done = [], [], 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A stray quote would swallow the rows below it; a strict pass refuses that.
                spanned = lines[done : reader.line_num]
                next(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            starts.append(done + 1)
            records.append(_JOINT.join(row))
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {done + 1} opens a quote that is not closed, or has a cell of more than "
            f"{csv.field_size_limit():,} characters"
        ) from None
    return pl.DataFrame({"line": starts, "cells": pl.Series(records).str.split(_JOINT)})
