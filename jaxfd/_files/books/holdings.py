"""What each row of a book holds: its underlying, its size, and whether it is a share."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import polars as pl

from jaxfd._files.books.cells import Cells
from jaxfd._files.chains.symbols import SymbolTerms, parse_symbol, symbol_kinds
from jaxfd._files.chains.venues import named_listing
from jaxfd._files.errors import column_flag, listed, quoted
from jaxfd._files.keywords import DETAILS, KINDS, SIDES, holds_keywords, parse_keywords
from jaxfd._files.names import key

REPEATED = "is a lot of a position that is counted in its own row"

# Headers of a column that names each row's underlying.
_NAMING = ("underlying", "underlyingsymbol", "root", "ticker", "symbol")
# A row that fills any of these is a derivative, and no share.
_OPTION_ROLES = ("strike", "expiry", "days", "observation_days", "observation_times")
# A file may value a position at another price than its mark. So a multiplier that its values give
# is taken to be a power of ten if it is within this factor of one,
_NEAR_A_POWER = 1.15
# and otherwise a whole number if it is within this share of one.
_NEAR_A_WHOLE = 0.002

Symbols = Sequence[SymbolTerms | None]


@cache
def _underlying_of(text: str | None) -> str:
    terms = parse_symbol(text)
    return (terms.listing if terms else named_listing(text or "")).underlying


def read_underlyings(cells: Cells) -> np.ndarray:
    """What each row is on, or the empty string where the book does not say."""
    table = cells.table
    columns = [x for name in _NAMING for x, header in table.headers.items() if key(header) == name]
    if "symbol" in cells.columns and symbol_kinds(table, cells.columns["symbol"]):
        columns.insert(0, cells.columns["symbol"])
    names = pl.repeat("", len(table), dtype=pl.String, eager=True)
    for column in columns:
        texts = table.text(column).fill_null("")
        found = {text: _underlying_of(text) for text in texts.unique()}
        found = {text: name if re.match(r"[^\W\d_]", name) else "" for text, name in found.items()}
        names = names.zip_with(names != "", texts.replace_strict(found, return_dtype=pl.String))
    return names.to_numpy()


def find_lots(cells: Cells, summarised: set[str]) -> np.ndarray:
    """The rows that break a position down into the lots in which it was bought.

    A lot counts as a position only if no other row sums it up. `summarised` holds the symbols that
    have such a row, and grows as the parts of a large file are read.
    """
    if "detail" not in cells.columns or "symbol" not in cells.columns:
        return np.zeros(len(cells.table), bool)
    is_lot = parse_keywords(cells.table.frame[cells.columns["detail"]], DETAILS) == "lot"
    # Some statements name a position in its first row alone.
    symbols = cells.table.text(cells.columns["symbol"]).forward_fill().fill_null("")
    summarised.update(symbols.filter(~is_lot))
    return is_lot & symbols.is_in(summarised).to_numpy()


def find_shares(cells: Cells, underlying: np.ndarray, symbols: Symbols | None) -> np.ndarray:
    """The rows that hold the underlying of one of the book's sound options."""
    ok = cells.statuses.ok
    plain = ~ok & ~cells.table.overlong & ~cells.filled(*_OPTION_ROLES)
    if symbols is not None:
        plain &= np.array([terms is None for terms in symbols])
    if "kind" in cells.columns:
        plain &= parse_keywords(cells.table.frame[cells.columns["kind"]], KINDS) == ""
    optioned = {*underlying[ok]} - {""} if plain.any() else set()
    plain[plain] = [name in optioned for name in underlying[plain]]
    return plain


def read_quantities(
    cells: Cells, underlying: np.ndarray, marks: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """How many units of the underlying each row is on: negative if short, and NaN if unclear."""
    options, cells = cells.statuses.ok, cells.unscreened()
    count = cells.numbers("quantity")
    if (column := cells.columns.get("side")) and holds_keywords(cells.table.frame[column], SIDES):
        side = cells.words("side", SIDES)
        count = np.select([side == "long", side == "short"], [count, -abs(count)], np.nan)
    multiplier = cells.numbers("multiplier", 1.0)
    unstated = options & ~cells.filled("multiplier")
    if unstated.any() and cells.table.settings.columns.get("multiplier") != "":
        multiplier[unstated] = _multipliers(cells, unstated, underlying, count * marks)[unstated]
    if overruled := int((shares & (multiplier != 1)).sum()):
        cells.table.notes.add("a share counts as one unit, whatever its multiplier", overruled)
    return count * np.where(shares, 1.0, multiplier)


def _multipliers(
    cells: Cells, rows: np.ndarray, underlying: np.ndarray, unit_values: np.ndarray
) -> np.ndarray:
    """For the `rows` that state none: what the file's values give, or else each one's symbol.

    `unit_values` are what the positions would be worth if a contract were on one unit.
    """
    notes, listed_as = cells.table.notes, _of_symbols(cells)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(cells.numbers("value") / unit_values)
    valued, found = rows & np.isfinite(ratios) & (ratios > 0), listed_as.copy()
    for name in {*underlying[valued]}:
        own = rows & (underlying == name)
        if size := _round_size(float(np.median(ratios[own & valued])), listed_as[own]):
            found[own], listed_as[own] = size, np.nan
            column = quoted(cells.columns["value"])
            notes.add(
                f"the values in {column} give {name or 'the options'} a multiplier of {size:g}"
            )
    for size in np.unique(listed_as[rows & np.isfinite(listed_as)]):
        notes.add(
            f"the symbols give a multiplier of {size:g} (if a quantity counts units, give "
            "--column multiplier=)",
            int((rows & (listed_as == size)).sum()),
        )
    if names := sorted({*underlying[rows & np.isnan(found)]} - {""}):
        notes.add(
            f"nothing gives the multiplier of {listed(names)}, so a quantity is taken to count "
            f"units and not contracts; else give {column_flag('multiplier')}"
        )
    return np.nan_to_num(found, nan=1.0)


def _of_symbols(cells: Cells) -> np.ndarray:
    """The multiplier of each row's listed option, or NaN."""
    if "symbol" not in cells.columns:
        return np.full(len(cells.table), np.nan)
    texts = cells.table.text(cells.columns["symbol"]).fill_null("")
    sizes = {x: (terms := parse_symbol(x)) and terms.listing.multiplier for x in texts.unique()}
    return texts.replace_strict(sizes, return_dtype=pl.Float64).to_numpy(writable=True)


def _round_size(ratio: float, listed_as: np.ndarray) -> float | None:
    """The multiplier that a value over a quantity and a mark stands for, if it stands for one."""
    power, whole = 10.0 ** round(np.log10(ratio)), round(ratio)
    if 1 / _NEAR_A_POWER < ratio / power < _NEAR_A_POWER:
        size = power
    elif abs(ratio - whole) < _NEAR_A_WHOLE * ratio:
        size = float(whole)
    else:
        return None
    # Values in another currency give any ratio, so only a ratio of one overrules a listing.
    return size if np.isnan(listed_as).all() or size in (1.0, *listed_as) else None
