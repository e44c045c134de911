"""A status for each row: "ok", or the first reason found why it cannot be used."""

import copy

import numpy as np
import polars as pl

from jaxfd._files.errors import quoted
from jaxfd._files.table import Table, as_text

OK = "ok"


class Statuses:
    def __init__(self, count: int) -> None:
        self.texts = np.empty(count, dtype=object)
        self.texts[:] = OK
        self.ok = np.ones(count, dtype=bool)
        self.scope: np.ndarray = np.ones(count, dtype=bool)

    def only(self, rows: np.ndarray) -> "Statuses":
        """The same statuses, of which only those in `rows` (a mask) can change."""
        narrowed = copy.copy(self)
        narrowed.scope = self.scope & rows
        return narrowed

    @classmethod
    def of(cls, table: Table) -> "Statuses":
        statuses = cls(len(table))
        statuses.reject(table.overlong, "more cells than the header: is a separator unquoted?")
        return statuses

    def column(self) -> pl.Series:
        bad = np.flatnonzero(~self.ok)
        column = pl.repeat(OK, len(self.ok), dtype=pl.String, eager=True).alias("status")
        return column.scatter(bad, self.texts[bad].tolist()) if bad.size else column

    def reject(self, rows: np.ndarray, reason: str | np.ndarray) -> None:
        """Give `rows` (a mask) one reason, or each its own from an array of all rows."""
        new = rows & self.ok & self.scope
        self.texts[new] = reason if isinstance(reason, str) else reason[new]
        self.ok &= ~new

    def reject_cells(self, rows: np.ndarray, cells: pl.Series, problem: str) -> None:
        """Give `rows` (a mask) a reason that names the column and quotes the cell."""
        new = np.flatnonzero(rows & self.ok & self.scope)
        if new.size:
            self.texts[new] = [
                f"{cells.name} is empty"
                if text is None
                else f"{cells.name} {quoted(text)} {problem}"
                for text in as_text(cells.gather(new))
            ]
            self.ok[new] = False
