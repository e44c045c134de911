"""From one table to its options, with their quotes and what their rows say of the market."""

import numpy as np
import polars as pl

from jaxfd._files.chains import terms
from jaxfd._files.chains.captions import Caption, captions
from jaxfd._files.chains.cells import SideCells
from jaxfd._files.chains.given import LISTED_EXERCISES, Given
from jaxfd._files.chains.layout import PRICES, VOLS, Side
from jaxfd._files.chains.options import Options, absent, first_known
from jaxfd._files.chains.symbols import parse_symbol
from jaxfd._files.errors import column_flag, flag, listed, quoted
from jaxfd._files.fractions import mostly_percents, read_fractions
from jaxfd._files.names import COINS
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table
from jaxfd._inputs.spellings import words

_LEVELS = ("spot", "underlying_price", "forward", "future", "discount")
_STABLECOINS = ("usdc", "usdt")


def read_options(
    table: Table, sides: list[Side], given: Given, file_name: str, questions: list[str]
) -> Options:
    """Every option of `table`, row by row. What is needed and lacking is added to `questions`."""
    headings = _headings(table)
    parts = [
        _read(SideCells(table, side, given, captions(table, file_name), headings, questions))
        for side in sides
    ]
    is_option = np.ones(len(table), dtype=bool)
    is_option[list(headings)] = False
    return Options.joined(parts, interleave=True).take(np.repeat(is_option, len(sides)))


def _headings(table: Table) -> dict[int, Caption]:
    """The rows that hold one piece of text, like "Puts" or an expiry, and no option."""
    filled = table.frame.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    headings = {}
    for row in (filled == 1).arg_true():
        text = str(next(cell for cell in table.frame.row(row) if cell is not None))
        if not parse_symbol(text) and not text.replace(",", "").replace(".", "").isdigit():
            headings[row] = Caption(text, table)
    if headings:
        texts = [quoted(caption.text) for caption in headings.values()]
        table.notes.add(f"rows read as headings, not options: {listed(texts, 4)}")
    return headings


def _read(cells: SideCells) -> Options:
    if cells.columns.keys().isdisjoint((*PRICES, *VOLS)):
        cells.questions.append(
            f"which columns hold the quotes: give {column_flag('bid')} and --column ask=NAME, "
            "or --column last=NAME; or for implied vols, --column vol=NAME"
        )
    terms.split_kind_from_strike(cells)
    contract = terms.read_strikes(cells) | {"kind": terms.read_kinds(cells)}
    contract |= terms.read_expiries(cells)
    has_quotes = "bid" in cells or "ask" in cells
    # A bad last price is no reason to lose a good quote.
    figures = {x: _price(cells, x, screen=x in ("bid", "ask") or not has_quotes) for x in PRICES}
    figures |= {role: _vols(cells, role) for role in VOLS}
    figures["vol"] = first_known(figures["vol"], (figures["bid_vol"] + figures["ask_vol"]) / 2)
    figures |= {role: _price(cells, role, screen=cells.side.in_vols) for role in _LEVELS}
    figures |= {role: _rates(cells, role) for role in ("rate", "dividend_yield")}
    return Options(
        source=cells.table.places().to_numpy(),
        symbol=cells.symbols,
        listing=terms.read_listings(cells),
        exercise=cells.keywords("exercise", LISTED_EXERCISES),
        quoted=_quoted(cells),
        has_quotes=np.full(len(cells), has_quotes),
        header_currency=np.full(len(cells), _header_currency(cells), "U5"),
        currency=cells.keywords(
            "currency", dict.fromkeys(COINS, "coins") | dict.fromkeys(_STABLECOINS, "cash")
        ),
        status=cells.statuses.texts,
        **contract,
        **figures,
    )


def _price(cells: SideCells, role: str, *, screen: bool) -> np.ndarray:
    if role not in cells or not screen:
        return cells.numbers(role)
    numbers = parse_numbers(cells.table, cells.columns[role], percent=True)
    if role in PRICES and numbers.percent.sum() > (~numbers.absent).sum() / 2:
        cells.questions.append(
            f"what the percents in {quoted(cells.columns[role].name)} are: if they are vols, give "
            f"{flag('quoted_in', 'vols')}"
        )
    cells.reject(numbers.unreadable | numbers.percent, role, "is not a number")
    cells.reject(numbers.values < 0, role, "is negative")
    return np.where(numbers.percent, np.nan, numbers.values)


def _vols(cells: SideCells, role: str) -> np.ndarray:
    if role not in cells:
        return cells.numbers(role)
    table, column = cells.table, cells.side.columns[role]
    numbers = parse_numbers(table, cells.columns[role], percent=True)
    if cells.given.quoted_in == "vol-points":
        cells.reject(numbers.unreadable, role, "is not a number")
        vols = np.where(numbers.percent, numbers.values, numbers.values / 100)
    else:
        if mostly_percents(table, column, "vol"):
            cells.questions.append(
                f"the unit of {quoted(column)}, which looks like a percent: "
                f"if 20 is 20%, give {flag('quoted_in', 'vol-points')}"
            )
        vols = read_fractions(table, column, "vol", cells.statuses.only(~numbers.absent))
    cells.reject(vols < 0, role, "is negative")
    return np.where(vols > 0, vols, np.nan)


def _rates(cells: SideCells, role: str) -> np.ndarray:
    """Prices mostly imply their own rates, so beside them a bad one spoils no row."""
    if role not in cells:
        return cells.numbers(role)
    statuses = Statuses(len(cells))
    rates = read_fractions(cells.table, cells.side.columns[role], role, statuses)
    if cells.side.in_vols:
        cells.statuses.reject(~statuses.ok & (cells.texts(role) != ""), statuses.texts)
    return np.where(statuses.ok, rates, np.nan)


def _quoted(cells: SideCells) -> np.ndarray:
    if "date" not in cells:
        return cells.every_row(None)
    stamps = cells.stamps("date")
    if not absent(stamps).all():
        cells.reject(absent(stamps), "date", "is not a date")
    return stamps


def _header_currency(cells: SideCells) -> str:
    """Exchanges that number the levels of their order book, as in `bid1Price`, quote in cash."""
    column = next((cells.side.columns[x] for x in ("bid", "ask", "mark", "last") if x in cells), "")
    said = words(f"{column} {cells.table.units.get(column, '')}")
    if any(word in ("usd", *_STABLECOINS) or word.startswith(("bid1", "ask1")) for word in said):
        return "cash"
    return "coins" if any(word in COINS for word in said) else ""
