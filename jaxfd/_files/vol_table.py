"""A table of implied vols, with a row for each strike and expiry."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from jaxfd._files.books.columns import VOCABULARY as BOOK
from jaxfd._files.books.read import only_table, read_expiry, read_positive
from jaxfd._files.books.times import Calendar
from jaxfd._files.chains.layout import PRICES
from jaxfd._files.chains.layout import VOCABULARY as CHAIN
from jaxfd._files.errors import InputError, Notes, column_flag, flag, listed, missing, quoted
from jaxfd._files.fractions import given_fraction, read_fractions
from jaxfd._files.keywords import KINDS, parse_keywords
from jaxfd._files.names import Vocabulary, words
from jaxfd._files.numbers import parse_number
from jaxfd._files.reader import read_tables, source_name
from jaxfd._files.settings import TableSettings
from jaxfd._files.stamps import given_stamp
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table

_SHARED = ("kind", "spot", "strike", "days", "expiry", "date", "vol", "rate", "dividend_yield")
VOCABULARY = Vocabulary(
    {role: " ".join(BOOK.spellings[role]) for role in _SHARED}
    | {"moneyness": "strikeoverspot relativestrike"}
)
_PRICE_WORDS = {spelling for role in PRICES for spelling in CHAIN.spellings[role]}


@dataclass(frozen=True, kw_only=True)
class VolTable:
    """Arrays have an element for each row, with NaN in rows whose `status` is not ok."""

    source: np.ndarray
    status: np.ndarray
    spot: float
    strike: np.ndarray
    time: np.ndarray
    vol: np.ndarray
    rate: np.ndarray
    dividend_yield: np.ndarray
    kind: np.ndarray | None
    date: dt.date | None


def read_vol_table(
    source: object,
    *,
    spot: str | None,
    date: str | None,
    rate: str | None,
    settings: TableSettings,
    notes: Notes,
) -> VolTable | None:
    """Read a table of vols, or return `None` for one that has prices and so is a chain."""
    name = source_name(source)
    try:
        tables = read_tables(
            source, lambda cell: cell in VOCABULARY or cell in CHAIN, settings, notes
        )
    except InputError:
        return None
    if any(
        role.rpartition("_")[2] in PRICES and column for role, column in settings.columns.items()
    ):
        return None
    if "vol" not in settings.columns and not all(map(_holds_only_vols, tables)):
        return None
    table = only_table(tables, name)
    columns = _columns(table, name, {"spot": spot, "rate": rate})
    statuses, today = Statuses.of(table), given_stamp("date", date, settings.day_first)
    valuation = np.datetime64(today.day) if today else None
    time = read_expiry(Calendar(name, table, valuation or columns.get("date"), statuses), columns)
    statuses.reject(time <= 0, "expired")
    level = _spot(table, columns, spot, statuses)
    if "strike" in columns:
        strike = read_positive(table, columns["strike"], statuses)
    else:
        strike = level * read_positive(table, columns["moneyness"], statuses)
    vol = read_fractions(table, columns["vol"], "vol", statuses)
    statuses.reject_cells(vol <= 0, table.frame[columns["vol"]], "is not positive")
    rates, yields = np.zeros((2, len(table)))
    if rate is None:
        rates = read_fractions(table, columns["rate"], "rate", statuses)
    else:
        rates += given_fraction("rate", rate)
    if "dividend_yield" in columns:
        yields = read_fractions(table, columns["dividend_yield"], "dividend_yield", statuses)
    else:
        notes.add("there is no dividend_yield column, so the yield is taken as 0")
    kind = None
    if "kind" in columns:
        kind = parse_keywords(table.frame[columns["kind"]], KINDS)
        statuses.reject_cells(kind == "", table.frame[columns["kind"]], "is not call or put")
    figures = {"strike": strike, "time": time, "vol": vol, "rate": rates, "dividend_yield": yields}
    return VolTable(
        source=np.array(table.places().to_list()),
        status=statuses.texts,
        spot=level,
        kind=kind,
        date=today.day if today else None,
        **{field: np.where(statuses.ok, values, np.nan) for field, values in figures.items()},
    )


def _role(header: str) -> tuple[str, int] | None:
    # Such as "zero rate at days" or "zero rate (1y)".
    rate = ("rate", 99) if words(header)[:2] == ["zero", "rate"] else None
    return VOCABULARY.meaning(header) or rate


def _holds_only_vols(table: Table) -> bool:
    roles = {header: _role(header) for header in table.headers.values()}
    priced = any(
        role is None and not _PRICE_WORDS.isdisjoint([*words(header), "".join(words(header))])
        for header, role in roles.items()
    )
    return not priced and any(role and role[0] == "vol" for role in roles.values())


def _columns(table: Table, name: str, given: dict[str, object]) -> dict[str, str]:
    mapped = table.mapped_columns(list(VOCABULARY.spellings))
    known = [(_role(header), column) for column, header in table.headers.items()]
    ranked = sorted((role[1], role[0], column) for role, column in known if role)
    found = {role: column for _, role, column in reversed(ranked) if column not in mapped.values()}
    columns = {role: column for role, column in (found | mapped).items() if column}
    if unused := [quoted(column) for column in table.headers if column not in columns.values()]:
        table.notes.add(f"columns not used: {listed(unused, 20)}")
    has = {*columns, *(role for role, value in given.items() if value is not None)}
    needs = {
        ("spot",): f"the spot: give {flag('spot', 'PRICE')}",
        ("rate",): f"the interest rate: give {flag('rate', 'RATE')}",
        ("strike", "moneyness"): f"which column is the strike: give {column_flag('strike')}",
        ("days", "expiry"): f"which column is the expiry: give {column_flag('expiry')}",
        ("vol",): f"which column is the vol: give {column_flag('vol')}",
    }
    if questions := [question for roles, question in needs.items() if has.isdisjoint(roles)]:
        raise missing(name, questions)
    return columns


def _spot(table: Table, columns: dict[str, str], given: str | None, statuses: Statuses) -> float:
    if given is not None:
        if not 0 < (spot := parse_number(given)[0]) < np.inf:
            raise InputError(f"spot is {quoted(given)}, which is not a positive number")
        return spot
    spots = np.unique(read_positive(table, columns["spot"], statuses)[statuses.ok])
    if len(spots) != 1:
        raise InputError(f"its usable rows have {len(spots)} spots: give {flag('spot', 'PRICE')}")
    return float(spots[0])
