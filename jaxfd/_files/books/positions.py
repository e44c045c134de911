"""A broker's positions as a book: terms from symbols, and marks in place of vols."""

from functools import cache
from typing import Any

import numpy as np
import polars as pl

from jaxfd._files.books.cells import Cells
from jaxfd._files.chains.symbols import SymbolTerms, parse_symbol, symbol_kinds
from jaxfd._files.chains.timing import years_between
from jaxfd._files.dates import parse_dates
from jaxfd._files.errors import flag, missing
from jaxfd._files.keywords import KINDS, holds_keywords
from jaxfd._files.names import unused_name
from jaxfd._files.stamps import Stamp, check_zone
from jaxfd._files.table import Table

MARKS = ("mark", "bid", "ask", "last")


def with_terms(
    table: Table, name: str, columns: dict[str, str], given: dict[str, Any]
) -> tuple[Table, dict[str, str], list[SymbolTerms | None] | None]:
    """The table and its roles, with columns for the terms that only its symbols give; and those.

    The symbols are left alone in a book that spells out its terms.
    """
    named = [columns["symbol"]] if "symbol" in columns else []
    spelled_out = {"strike", "kind"} <= {*columns} and columns.keys() & {"days", "expiry"}
    candidates = [] if spelled_out else named + table.frame.columns
    if (column := next((x for x in candidates if symbol_kinds(table, x)), None)) is None:
        return table, columns, None
    # A statement's Type is as often "Margin" or "Option".
    if "kind" in columns and not holds_keywords(table.frame[columns["kind"]], KINDS):
        columns = {role: name for role, name in columns.items() if role != "kind"}
    texts = table.text(column).to_list()
    parsed = {text: parse_symbol(text) for text in set(texts)}
    terms = [parsed[text] for text in texts]
    found: dict[str, list] = {
        "kind": [x and x.kind for x in terms],
        "strike": [x and x.strike for x in terms],
    }
    if all(x.listing.exercise for x in parsed.values() if x) and given["exercise"] is None:
        found["exercise"] = [x and x.listing.exercise for x in terms]
    if "days" not in columns:
        found["expiry"] = _years(table, name, terms, columns.get("date"), given["date"])
    names = {"expiry": "time_to_expiry"}
    added = {
        role: pl.Series(unused_name(names.get(role, role), {*table.headers}), values)
        for role, values in found.items()
        if role not in columns or role == "expiry"
    }
    table.notes.add(f"the symbols in {column!r} give each row's {', '.join(added)}")
    roles = {role: cells.name for role, cells in added.items()} | {"symbol": column}
    return table.with_columns(*added.values()), columns | roles, terms


def _years(
    table: Table,
    name: str,
    terms: list[SymbolTerms | None],
    column: str | None,
    given: Stamp | None,
) -> list[float | None]:
    """To the hour of settlement, as in a chain."""
    if given is None and column is None:
        raise missing(name, [f"the date of its marks: give {flag('date', 'YYYY-MM-DD')}"])

    @cache
    def life(option: SymbolTerms, today: Stamp) -> float:
        check_zone("the dates", today.unknown_zone)
        venue = option.listing.venue
        end = venue.moment(*option.listing.settlement(option.expiry))
        return years_between(venue.moment(today.day, today.clock), end)

    dates = [given] * len(terms) if given else parse_dates(table, table.frame[str(column)]).stamps()
    return [life(x, today) if x and today else None for x, today in zip(terms, dates, strict=True)]


def screen_symbols(cells: Cells, terms: list[SymbolTerms | None]) -> None:
    cells.reject(np.array([x is None for x in terms]), "symbol", "is not an option symbol")
    problems = {
        "is an adjusted contract": lambda listing: listing.adjusted,
        "is on a future: give it columns, with the rate as its yield": lambda listing: (
            listing.futures
        ),
        "may be priced in coins: read it with jaxfd iv": lambda listing: (
            listing.in_coins is not False
        ),
    }
    for problem, applies in problems.items():
        cells.reject(np.array([bool(x and applies(x.listing)) for x in terms]), "symbol", problem)


def marks_of(cells: Cells) -> np.ndarray:
    """Each row's mark, or else the middle of its bid and ask, or else its last price, or NaN."""
    mark, bid, ask, last = (cells.unscreened().numbers(role) for role in MARKS)
    return np.select(
        [mark > 0, (bid >= 0) & (ask > 0), last > 0], [mark, (bid + ask) / 2, last], np.nan
    )


def read_marks(cells: Cells) -> np.ndarray:
    """As `marks_of`, with a status for each row that has none."""
    marks, role = marks_of(cells), next(role for role in MARKS if role in cells.columns)
    cells.reject(np.isnan(marks), role, "is not a positive price")
    return marks
