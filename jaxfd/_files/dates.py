"""Columns of dates. Each distinct spelling is parsed once."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfd._files.errors import quoted
from jaxfd._files.stamps import EXCEL_SERIALS, NUMERIC_DATE, AmbiguousDate, Stamp, parse_stamp
from jaxfd._files.table import Table, as_text
from jaxfd._inputs.conversions import DAYS_PER_YEAR

# A longer time to expiry is a figure in the wrong unit.
LONGEST_YEARS = 50
_DAYS_TO_1904 = 1462


class Dates(NamedTuple):
    """The distinct stamps of a column (`None` if empty or unreadable), and which each row has."""

    distinct: list[Stamp | None]
    codes: np.ndarray

    def days(self) -> np.ndarray:
        days = [stamp.day if stamp else None for stamp in self.distinct]
        return np.array(days, dtype="datetime64[D]")[self.codes]

    def stamps(self) -> list[Stamp | None]:
        return [self.distinct[i] for i in self.codes]


def parse_dates(table: Table, cells: pl.Series) -> Dates:
    texts = as_text(cells).fill_null("")
    distinct = texts.unique(maintain_order=True)
    codes = texts.cast(pl.Enum(distinct)).to_physical().to_numpy()
    numbers = distinct.cast(pl.Float64, strict=False)
    if (serial := numbers.is_between(*EXCEL_SERIALS).fill_null(False)).any():
        if table.from_1904:
            distinct = (numbers + _DAYS_TO_1904).cast(pl.String).zip_with(serial, distinct)
        table.notes.add(f"numbers like 45000 in {quoted(cells.name)} are read as Excel dates")
    try:
        stamps = [parse_stamp(text, table.settings.day_first) for text in distinct]
    except AmbiguousDate:
        day_first = day_order(table, distinct)
        stamps = [parse_stamp(text, day_first) for text in distinct]
    return Dates(stamps, codes)


def day_order(table: Table, texts: pl.Series) -> bool | None:
    """Whether days come first, going by `texts` and then by the table's other dates."""
    if table.settings.day_first is not None:
        return table.settings.day_first
    others = (column.unique() for column in table.frame if column.dtype == pl.String)
    for candidates in (texts, pl.concat([texts.rename(""), *(o.rename("") for o in others)])):
        parts = candidates.str.extract_groups(rf"(?:^|\D){NUMERIC_DATE}(?:\D|$)").struct.unnest()
        first, second = (
            bool((parts[place].cast(pl.Int32, strict=False) > 12).any())
            for place in ("first", "second")
        )
        if first and second:
            return None
        if first or second:
            table.notes.add(f"dates are read {'day' if first else 'month'} first, as some must be")
            return first
    if set(parts["mark"].drop_nulls()) == {"."}:
        table.notes.add("dates with points, like 01.02.2024, are read day first")
        return True
    return None


def years_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (end - start) / np.timedelta64(1, "D") / DAYS_PER_YEAR
