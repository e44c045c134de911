"""A book that has been read: what to price, and how to set the results beside the input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jaxfd._files.names import unused_name
from jaxfd._files.numbers import table_mark
from jaxfd._files.statuses import OK, Statuses
from jaxfd._files.table import Table

_WHOLE = ("status", "quantity", "underlying", "share_price")
# No leading zeros and at most 15 digits, so that identifiers stay text.
_INTEGER = r"^-?(0|[1-9][0-9]{0,14})$"
_FLOAT = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+][0-9]{1,2})?$"


@dataclass(frozen=True, kw_only=True)
class Book:
    """`status`, `quantity`, `underlying` and `share_price` cover every row, and the other arrays
    those that are ok. Only an option's `status` is ever ok here.

    Times are in years. Schedules are (rows, n), padded with zeros.
    """

    table: Table
    # The roles that have a column.
    roles: frozenset[str]
    status: np.ndarray
    kind: np.ndarray
    exercise: np.ndarray
    spot: np.ndarray
    strike: np.ndarray
    expiry: np.ndarray
    vol: np.ndarray
    # The prices that the vols are to be found from, if the book has no vols.
    mark: np.ndarray | None
    # In units of the underlying. It is zero in a row that only repeats another's position.
    quantity: np.ndarray | None
    underlying: np.ndarray | None
    # The price in each row that holds the underlying itself, and NaN in the others.
    share_price: np.ndarray | None
    rate: np.ndarray
    dividend_yield: np.ndarray
    dividend_times: np.ndarray | None
    dividend_amounts: np.ndarray | None
    dividend_fractions: np.ndarray | None
    exercise_times: np.ndarray | None
    # For each contract that occurs, a mask of its rows.
    members: Mapping[str, np.ndarray]
    payoff: np.ndarray
    # The name of each row's model, or nothing for Black and Scholes's.
    model: np.ndarray
    escrowed: np.ndarray
    # Further terms, each of which means something in the rows of one family.
    terms: Mapping[str, np.ndarray]

    @property
    def shares(self) -> np.ndarray:
        """Which rows hold the underlying itself."""
        none = np.zeros(len(self.status), bool)
        return none if self.share_price is None else np.isfinite(self.share_price)

    def take(self, index: np.ndarray) -> "Book":
        """Some of the rows that are ok."""
        if len(index) == len(self.strike):
            return self
        own: dict[str, Any] = {
            k: x[index]
            for k, x in vars(self).items()
            if isinstance(x, np.ndarray) and k not in _WHOLE
        }
        for name in ("members", "terms"):
            own[name] = {k: x[index] for k, x in getattr(self, name).items()}
        return replace(self, **own)

    def results(
        self,
        figures: Mapping[str, np.ndarray],
        *,
        outcomes: np.ndarray | None = None,
    ) -> pl.DataFrame:
        """The input with `figures` (one per ok row, masked if it has none) and `status` added.

        A figure with a number for each asset is text.
        `outcomes` gives each ok row its status after pricing.
        """
        ok = self.status == OK
        statuses = Statuses(len(ok))
        status = self.status.copy()
        if outcomes is not None:
            status[ok] = outcomes
        status[shares := self.shares] = OK
        statuses.reject(status != OK, status)
        lists = {name: x for name, x in figures.items() if x.dtype == object}
        columns = {name: np.full(len(ok), np.nan) for name in figures if name not in lists}
        for name, values in columns.items():
            values[ok] = np.ma.filled(figures[name], np.nan)
            lacking = np.zeros(len(ok), bool)
            lacking[ok] = ~np.isfinite(np.ma.filled(figures[name], 0.0))
            statuses.reject(lacking, f"the solver found no finite {name}")
            if self.share_price is not None:
                of_a_share = {"price": self.share_price[shares], "delta": 1.0, "vol": np.nan}
                values[shares] = of_a_share.get(name, 0.0)

        added = [
            pl.Series(name, np.where(statuses.ok, values, np.nan), nan_to_null=True)
            for name, values in columns.items()
        ]
        for name, texts in lists.items():
            cells = np.full(len(ok), None)
            cells[ok] = texts
            added.append(pl.Series(name, np.where(statuses.ok, cells, None).tolist(), pl.String))
        added.insert(1, statuses.column())
        return self._without_clashes(self.table.frame, [x.name for x in added]).hstack(added)

    def _without_clashes(self, frame: pl.DataFrame, added: list[str]) -> pl.DataFrame:
        for name in added:
            if name in frame.columns:
                new = unused_name(f"input_{name}", set(frame.columns))
                self.table.notes.add(f"the book's own column '{name}' is kept as '{new}'")
                frame = frame.rename({name: new})
        return frame

    def number_types(self, results: pl.DataFrame) -> dict[str, Any]:
        """For each of the input's columns of text in `results`, the type that loses nothing."""
        # With decimal commas, 1.250 is not the float it looks like.
        points = table_mark(self.table) != "comma"

        def narrowest(cells: pl.Series) -> Any:
            if cells.is_null().all():
                return pl.Null
            if cells.str.contains(_INTEGER).all():
                return pl.Int64
            return pl.Float64 if points and cells.str.contains(_FLOAT).all() else pl.String

        own = results.get_columns()[: self.table.frame.width]
        return {cells.name: narrowest(cells) for cells in own if cells.dtype == pl.String}
