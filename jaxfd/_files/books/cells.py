"""A book's cells by role, read for some of its rows. A bad cell gives its row a status."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxfd._files.books.times import RowCalendar
from jaxfd._files.fractions import read_fractions
from jaxfd._files.keywords import FLAGS, parse_keywords
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table


@dataclass(frozen=True)
class Cells:
    """Where a reader takes `empty`, that stands in for an empty cell; without it, one is bad.

    Attributes:
        given: Words from the command line, for every row.
    """

    calendar: RowCalendar
    columns: Mapping[str, str]
    given: Mapping[str, str | None]

    @property
    def table(self) -> Table:
        return self.calendar.table

    @property
    def statuses(self) -> Statuses:
        return self.calendar.statuses

    def only(self, rows: np.ndarray) -> "Cells":
        """The same cells, of which only those in `rows` can be bad."""
        return replace(self, calendar=replace(self.calendar, statuses=self.statuses.only(rows)))

    def unscreened(self) -> "Cells":
        """The same cells, of which none can be bad."""
        return self.only(np.zeros(len(self.table), bool))

    def filled(self, *roles: str) -> np.ndarray:
        found = np.full(len(self.table), any(self.given.get(role) for role in roles))
        for role in self.columns.keys() & roles:
            found |= self.table.frame[self.columns[role]].is_not_null().to_numpy()
        return found

    def reject(self, rows: np.ndarray, role: str, problem: str) -> None:
        if role in self.columns:
            self.statuses.reject_cells(rows, self.table.frame[self.columns[role]], problem)
        else:
            self.statuses.reject(rows, f"needs a column for {role}")

    def words(
        self, role: str, spellings: Mapping[str, str], empty: str | None = None
    ) -> np.ndarray:
        if word := self.given.get(role):
            return np.full(len(self.table), word)
        words = np.full(len(self.table), "")
        if role in self.columns:
            words = parse_keywords(self.table.frame[self.columns[role]], spellings)
        bad = (words == "") & (self.filled(role) | (empty is None))
        self.reject(bad, role, f"is not {' or '.join(dict.fromkeys(spellings.values()))}")
        return np.where(words == "", empty, words) if empty else words

    def numbers(self, role: str, empty: float | None = None, percent: bool = False) -> np.ndarray:
        if role not in self.columns:
            values, absent = np.full(len(self.table), np.nan), np.ones(len(self.table), bool)
        else:
            cells = self.table.frame[self.columns[role]]
            values, absent, _ = parse_numbers(self.table, cells, percent=percent)
        self.reject(np.isnan(values) & (~absent | (empty is None)), role, "is not a number")
        return values if empty is None else np.where(absent, empty, values)

    def positive(self, role: str, empty: float | None = None) -> np.ndarray:
        values = self.numbers(role, empty)
        self.reject(values <= 0, role, "is not positive")
        return values

    def amounts(self, role: str, empty: float | None = None) -> np.ndarray:
        values = self.numbers(role, empty)
        self.reject(values < 0, role, "is negative")
        return values

    def fractions(self, role: str, sort: str, empty: float | None = None) -> np.ndarray:
        if role not in self.columns:
            return self.numbers(role, empty)
        blank = np.nan if empty is None else empty
        return read_fractions(self.table, self.columns[role], sort, self.statuses, empty=blank)

    def vols(self, role: str) -> np.ndarray:
        values = self.fractions(role, "vol")
        self.reject(values < 0, role, "is negative")
        return values

    def shares(self, role: str, sort: str) -> np.ndarray:
        """As `fractions`, with NaN for an empty cell."""
        return self.only(self.filled(role)).fractions(role, sort)

    def flags(self, role: str) -> np.ndarray:
        return self.words(role, FLAGS, "false") == "true"
