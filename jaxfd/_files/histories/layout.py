"""Which columns and rows of a table are one asset's history."""

import re
from typing import NamedTuple

import numpy as np

from jaxfd._files.errors import InputError, column_flag, flag, listed, quoted
from jaxfd._files.names import Vocabulary, key, name_words
from jaxfd._files.stamps import parse_stamp
from jaxfd._files.table import Table

NAMES = Vocabulary("history")
_ADJUSTED = NAMES.spellings["price"].index("close")
# A ticker may be part of each name, as in `SPY.Close` or `('Close', 'SPY')`.
_TICKER = re.compile(r"(?<![A-Za-z])[A-Z][A-Z\d]*(?![a-z])")
# yfinance labels its header rows in the column that holds the dates.
_ROW_LABELS = ("ticker", "date", "datetime", "price")


class HistoryLayout(NamedTuple):
    date: str | None
    price: str
    rows: np.ndarray


def layout_of(table: Table, underlying: str | None) -> HistoryLayout:
    chosen = table.mapped_columns(["date", "price", "symbol"])
    if any(_is_date(name) for name in table.headers.values()):
        raise InputError("the first row holds data; add a header above it, such as Date,Close")
    first = table.text(table.frame.columns[0]).head(3)
    labels = sum(np.cumprod([key(cell or "") in _ROW_LABELS for cell in first]))
    rows = np.arange(labels, len(table))
    date = chosen["date"] if "date" in chosen else _date_column(table, rows)
    symbol = chosen.get("symbol", next(iter(_columns(table, "symbol", date)), None))
    if symbol is not None:
        rows, underlying = _rows_of(table, symbol, rows, underlying), None
    price = chosen.get("price") or _price_column(table, date, int(labels), underlying)
    return HistoryLayout(date, price, rows)


def _is_date(text: str | None) -> bool:
    # A bare number is more likely a price than an Excel date.
    return bool(text and not text.replace(".", "", 1).isdigit() and _stamped(text))


def _stamped(text: str) -> bool:
    return any(parse_stamp(text, day_first) for day_first in (True, False))


def _ranks(table: Table, role: str, date: str | None) -> dict[str, int]:
    """The columns that could play a role, with how telling each one's name is."""
    meanings = {c: NAMES.meaning(name) for c, name in table.headers.items() if c != date}
    if role == "price" and not any(m and m[0] == role for m in meanings.values()):
        meanings = {c: NAMES.meaning(_TICKER.sub("", table.headers[c])) for c in meanings}
    return {c: meaning[1] for c, meaning in meanings.items() if meaning and meaning[0] == role}


def _columns(table: Table, role: str, date: str | None = None) -> list[str]:
    """The columns whose names are the most telling for a role."""
    ranks = _ranks(table, role, date)
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _date_column(table: Table, rows: np.ndarray) -> str | None:
    if named := _columns(table, "date"):
        return named[0]
    for column in table.frame.columns:
        sample = table.text(column).gather(rows[:20]).drop_nulls()
        labelled = "date" in name_words(table.units.get(column, ""))
        if labelled or sum(map(_is_date, sample)) > len(sample) / 2:
            return column
    if len(table.frame.columns) > 1:
        raise InputError(
            f"no column holds dates: name one with {column_flag('date')}, "
            "or give --column date= if the prices have none and run oldest first"
        )
    return None


def _one_of(tickers: list[str], underlying: str | None) -> str:
    if underlying is None and len(tickers) == 1:
        return tickers[0]
    for ticker in tickers:
        if underlying is not None and ticker.casefold() == underlying.casefold():
            return ticker
    asked = "" if underlying is None else f", not {quoted(underlying)}"
    raise InputError(
        f"the history is of {listed(tickers)}{asked}; choose with {flag('underlying', 'TICKER')}"
    )


def _rows_of(table: Table, symbol: str, rows: np.ndarray, underlying: str | None) -> np.ndarray:
    cells = table.text(symbol).gather(rows)
    tickers = cells.drop_nulls().unique(maintain_order=True).to_list()
    if not tickers:
        return rows
    # A ticker written once, as in merged cells, holds for the rows below it.
    cells = cells.fill_null(strategy="forward").fill_null(tickers[0])
    return rows[(cells == _one_of(tickers, underlying)).to_numpy()]


def _ticker(table: Table, column: str, labels: int) -> str:
    """What the header rows above or below a column's name say, or else a ticker in it."""
    position = table.frame.columns.index(column)
    above = [row[position] for row in table.titles[-1:] if len(row) == table.frame.width]
    below = [table.units.get(column, "").strip(), *table.text(column).head(labels)]
    return next(filter(None, [*below, *above, *_TICKER.findall(column)]), column)


def _price_column(table: Table, date: str | None, labels: int, underlying: str | None) -> str:
    ranks = _ranks(table, "price", date)
    unknown = [c for c, name in table.headers.items() if c != date and name not in NAMES]
    candidates = _columns(table, "price", date) or unknown
    tickers = {_ticker(table, column, labels): column for column in candidates}
    # Columns named for their tickers are prices; among other unknown names nothing tells.
    unclear = not ranks and len(table.headers) > 2 and underlying is None
    if not candidates or unclear or len(tickers) < len(candidates):
        raise InputError(
            f"which column holds the closing prices? Choose among {listed(table.frame.columns)} "
            f"with {column_flag('price')}"
        )
    column = tickers[_one_of(list(tickers), underlying)]
    adjusted = ranks.get(column, _ADJUSTED) < _ADJUSTED
    caveat = "" if adjusted else ", which may not be adjusted for dividends and splits"
    table.notes.add(f"prices are read from {quoted(table.headers[column])}{caveat}")
    return column
