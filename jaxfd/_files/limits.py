"""The sizes past which input is refused rather than left to exhaust the machine."""

from jaxfd._files.errors import InputError

# A book in text or Parquet is read a part at a time.
FILE_BYTES, ROWS = 32 * 2**30, 100_000_000
# Anything else is held whole, in many times the memory of the file.
DOCUMENT_BYTES, WHOLE_ROWS = 2**30, 10_000_000
COLUMNS = 2_000
CELLS = 2_000_000_000
SHEETS = 2_000
# Dividends, or exercise times, of one option.
SCHEDULE_LENGTH = 1_000
# Title lines above the header.
TITLE_LINES = 200


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"the input has {count:,} {what}; the limit is {limit:,}. Split it up.")


def check_shape(rows: int, columns: int) -> None:
    check(rows, ROWS, "rows")
    check(columns, COLUMNS, "columns")
    check(rows * columns, CELLS, "cells")
