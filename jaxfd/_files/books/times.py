"""Times in a book, in years: expiries, and the lists of ex-dates and exercise dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfd._files import limits
from jaxfd._files.dates import parse_dates, years_between
from jaxfd._files.errors import flag, missing, quoted
from jaxfd._files.numbers import parse_numbers, table_mark
from jaxfd._files.stamps import EXCEL_SERIALS
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table, in_days, trimmed
from jaxfd._inputs.conversions import DAYS_PER_YEAR


class Lists(NamedTuple):
    """A column of lists, laid end to end."""

    items: pl.Series
    # The row of each item, and the number of items in each row.
    rows: np.ndarray
    counts: np.ndarray
    mark: str | None

    def any(self, flags: np.ndarray) -> np.ndarray:
        """Which rows have a flagged item."""
        return np.bincount(self.rows[flags], minlength=len(self.counts)) > 0

    def padded(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """One row of values for each `wanted` row, padded with zeros."""
        width = int(self.counts[wanted].max(initial=0))
        limits.check(int(wanted.sum()) * width, limits.CELLS, "schedule entries once padded")
        matrix = np.zeros((int(wanted.sum()), width))
        matrix[np.arange(width) < self.counts[wanted, None]] = values[wanted[self.rows]]
        return matrix


def split_lists(table: Table, column: str, statuses: Statuses) -> Lists:
    """Split `0.5;1.0`, or `[0.5, 1.0]` as Python prints it."""
    cells = table.text(column)
    bracketed = cells.str.contains(r"^\[[^;]*\]$").fill_null(False)
    bare = cells.str.replace_all(r"[\[\]']", "")
    lists = bare.str.replace_all(",", ";").zip_with(bracketed, bare).str.split(";")
    flat = pl.DataFrame({"item": lists}).with_row_index("row").explode("item")
    flat = flat.with_columns(trimmed(flat["item"])).drop_nulls()
    rows = flat["row"].to_numpy().astype(np.intp)
    counts = np.bincount(rows, minlength=len(table))
    statuses.reject_cells(
        counts > limits.SCHEDULE_LENGTH, cells, f"has over {limits.SCHEDULE_LENGTH} entries"
    )
    # In a file with decimal points, `1,5` is a list with the wrong separator, and is refused.
    mark = None
    if table.frame[column].dtype != pl.String:
        mark = "point"
    elif flat["item"].str.contains(",", literal=True).any():
        mark = table_mark(table)
    return Lists(flat["item"].rename(column), rows, counts, mark)


@dataclass(frozen=True)
class RowCalendar:
    """Turns days, years and dates into years from each row's valuation date."""

    name: str
    table: Table
    # The user's date, or the column that holds one for each row.
    today: np.datetime64 | str | None
    statuses: Statuses

    def from_days(self, cells: pl.Series, mark: str | None = None) -> np.ndarray:
        cells = in_days(cells) if cells.dtype == pl.Duration else cells
        return parse_numbers(self.table, cells, mark=mark).values / DAYS_PER_YEAR

    def from_years_or_dates(
        self, cells: pl.Series, rows: np.ndarray, mark: str | None = None
    ) -> np.ndarray:
        """NaN where a cell is neither. `rows` gives the book's row for each cell."""
        if cells.dtype == pl.Duration:
            return self.from_days(cells).copy()
        if cells.dtype.is_temporal():
            years = np.full(len(cells), np.nan)
        else:
            years = parse_numbers(self.table, cells, mark=mark).values
        maybe_date = ~(years < EXCEL_SERIALS[0]) & cells.is_not_null().to_numpy()
        if not maybe_date.any():
            return years
        days = parse_dates(self.table, cells.filter(maybe_date)).days()
        dated = np.flatnonzero(maybe_date)[~np.isnat(days)]
        if dated.size:
            today = self._valuation_dates(cells.name, rows[dated])
            years[dated] = years_between(today, days[~np.isnat(days)])
        return years

    def _valuation_dates(self, needed_by: str, rows: np.ndarray) -> np.ndarray:
        if self.today is None:
            question = f"the valuation date, which the dates in {quoted(needed_by)} need"
            raise missing(self.name, [f"{question}: give {flag('date', 'YYYY-MM-DD')}"])
        if not isinstance(self.today, str):
            return np.asarray(self.today)
        cells = self.table.frame[self.today]
        days = parse_dates(self.table, cells).days()
        needed = np.bincount(rows, minlength=len(days)) > 0
        self.statuses.reject_cells(needed & np.isnat(days), cells, "is not a date")
        return days[rows]
