"""The layout of a chain: one option to a row, or a call and a put side by side."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxfd._files.chains.given import LISTED_EXERCISES, Given
from jaxfd._files.chains.symbols import symbol_kinds
from jaxfd._files.errors import column_flag, listed, quoted
from jaxfd._files.keywords import KINDS, holds_keywords
from jaxfd._files.names import Vocabulary, key
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.table import Table
from jaxfd._inputs.spellings import words

VOCABULARY = Vocabulary("chain")
PRICES, VOLS = ("bid", "ask", "last", "mark"), ("vol", "bid_vol", "ask_vol")
MONEYNESS = ("moneyness", "forward_moneyness", "log_moneyness", "log_spot_moneyness")
STRIKES, EXPIRIES = ("strike", *MONEYNESS), ("expiry", "days", "years")
_QUOTES = (*PRICES, *VOLS)
_SIDED = (*_QUOTES, "symbol", "strike", *EXPIRIES)
_ROLES = [*VOCABULARY.spellings, *(f"{kind}_{role}" for kind in ("call", "put") for role in _SIDED)]
_SIDE_WORDS = sorted(KINDS, key=len, reverse=True)
_PRICE_WORDS = {spelling for role in PRICES for spelling in VOCABULARY.spellings[role]}
_AS_VOLS = {"bid": "bid_vol", "ask": "ask_vol", "mark": "vol", "last": "vol"}
# Where the quotes are vols, nothing else would show that such a column was overlooked.
_TELLING = {"forward": "fwd|forward|futur", "dividend_yield": "div|yield|repo|borrow"}
# The rank of a meaning that only the cells bear out.
_WEAK = 999
_SAMPLE = 50


@dataclass(frozen=True)
class Side:
    """The columns, by role, of one option in each row; and its kind, if the layout tells."""

    columns: dict[str, str]
    kind: str | None = None

    @property
    def in_vols(self) -> bool:
        return not self.columns.keys().isdisjoint(VOLS)


def is_name(name: str) -> bool:
    return _meaning(name) is not None


def find_sides(table: Table, given: Given, questions: list[str]) -> list[Side]:
    """One side or two, quoted in prices or in vols. What stays unclear is added to `questions`."""
    found = _with_one_sort_of_quote(table, _candidates(table), given)
    if "kind" not in found:
        _pair_repeats(table, found)
    for role in ("strike", "expiry", *_QUOTES):
        first, *others = found.get(role, [""])
        if any(not table.frame[first].equals(table.frame[other]) for other in others):
            questions.append(
                f"whether {quoted(first)} or {quoted(others[-1])} is the {role}: "
                f"give {column_flag(role)}"
            )

    chosen = {role: columns[0] for role, columns in found.items()}
    sides = []
    for kind in ("call", "put"):
        own = {role: chosen[f"{kind}_{role}"] for role in _SIDED if f"{kind}_{role}" in chosen}
        if not own.keys().isdisjoint(_QUOTES):
            # Beside quotes that name their side, one that names none belongs to neither.
            shared = {r: c for r, c in chosen.items() if r not in (*_QUOTES, "symbol", "kind")}
            sides.append(Side(shared | own, kind))
    sides = sides or [Side(chosen)]
    if sides[0].in_vols:
        questions += _about_unused(table, chosen)
    return sides


def _unsided(role: str) -> str:
    return role.removeprefix("call_").removeprefix("put_")


def _with_one_sort_of_quote(
    table: Table, found: dict[str, list[str]], given: Given
) -> dict[str, list[str]]:
    """Prices count and a vendor's vols do not, unless there are only vols or the user says so."""

    def has(roles: tuple[str, ...], among: Iterable[str]) -> bool:
        return any(_unsided(role) in roles for role in among)

    filled = [r for r, (column, *_) in found.items() if table.frame[column].is_not_null().any()]
    mapped = [role for role, column in table.settings.columns.items() if column]
    unknown = [name for name in table.headers.values() if not is_name(name)]
    priced = has(PRICES, filled) or any(not _PRICE_WORDS.isdisjoint(words(x)) for x in unknown)
    in_vols = given.in_vols or (
        given.quoted_in is None
        and not has(PRICES, mapped)
        and (has(VOLS, mapped) or (has(VOLS, filled) and not priced))
    )
    if in_vols and (has(PRICES, mapped) or not has(VOLS, found)):
        # The columns are named as for prices, and hold vols.
        found = found | {
            role.removesuffix(price) + _AS_VOLS[price]: columns
            for price in PRICES
            for role, columns in found.items()
            if _unsided(role) == price
        }
    unused = PRICES if in_vols else VOLS
    return {role: columns for role, columns in found.items() if _unsided(role) not in unused}


def _about_unused(table: Table, chosen: dict[str, str]) -> list[str]:
    unused = [column for column in table.headers if column not in chosen.values()]
    if unused:
        table.notes.add(f"columns not used: {listed([*map(quoted, unused)], 20)}")
    if chosen.keys() & {"forward", "future"}:
        return []
    return [
        f"whether {quoted(column)} is the {role}: if so give {column_flag(role)}, "
        f"and if there is none, --column {role}="
        for role, pattern in _TELLING.items()
        for column in unused
        if role not in {*chosen, *table.settings.columns} and re.search(pattern, key(column))
    ]


def _meaning(name: str) -> tuple[str, int] | None:
    """The role of a name, with its side if it has one: `C_BID` and `Bid (call)` are `call_bid`."""
    if meaning := VOCABULARY.meaning(name):
        return meaning
    if words(name)[:2] == ["zero", "rate"]:
        return "rate", _WEAK
    spelling = key(name)
    for word in _SIDE_WORDS:
        if spelling == word and len(word) > 1:
            return f"{KINDS[word]}_last", _WEAK
        for rest in (spelling.removeprefix(word), spelling.removesuffix(word)):
            meaning = VOCABULARY.meaning(rest) if 1 < len(rest) < len(spelling) else None
            if meaning and meaning[0] in _SIDED:
                return f"{KINDS[word]}_{meaning[0]}", meaning[1]
    return None


def _candidates(table: Table) -> dict[str, list[str]]:
    """For each role, the columns that share its most telling name, left to right."""
    mapped = table.mapped_columns(_ROLES)
    ranked: dict[str, dict[int, list[str]]] = {}
    for column in table.headers:
        meaning = _meaning_with_cells(table, column)
        if meaning and meaning[0] not in mapped and column not in mapped.values():
            ranked.setdefault(meaning[0], {}).setdefault(meaning[1], []).append(column)
    found = {role: by_rank[min(by_rank)] for role, by_rank in ranked.items()}
    found |= {role: [column] for role, column in mapped.items() if column is not None}

    by_kind = {symbol_kinds(table, column): column for column in found.get("symbol", [])}
    if ("call",) in by_kind and ("put",) in by_kind:
        found["call_symbol"], found["put_symbol"] = [by_kind[("call",)]], [by_kind[("put",)]]
    return found


def _meaning_with_cells(table: Table, column: str) -> tuple[str, int] | None:
    """Names like Symbol, Calls or Type are used for several things; the cells tell which."""
    if symbol_kinds(table, column):
        return "symbol", -1
    meaning = _meaning(table.headers[column])
    if meaning is None:
        return None
    role, cells = meaning[0], table.frame[column]
    if role in ("kind", "exercise"):
        if holds_keywords(cells, KINDS):
            return "kind", meaning[1]
        return ("exercise", meaning[1]) if holds_keywords(cells, LISTED_EXERCISES) else None
    sample = table.text(column).drop_nulls().head(_SAMPLE)
    figures = sample.str.contains(r"^\W*\d[\d.,' ]*%?$").any()
    # Settlement can be a price, or a word such as AM or cash; a future can be a name.
    if key(table.headers[column]) in ("settlement", "future", "futures") and not figures:
        return None
    if key(table.headers[column]) == "underlying" and figures:
        return "underlying_price", _WEAK
    if role == "underlying" and sample.str.contains(r"\D.*\d{3}").any() and _many(sample):
        return "symbol", _WEAK
    if sample.is_empty() and _unsided(role) not in PRICES:
        return None
    return None if meaning[1] == _WEAK and not figures else meaning


def _many(names: pl.Series) -> bool:
    """Whether these name options one by one, and not the few things that they are on."""
    return names.n_unique() > len(names) / 2


def _pair_repeats(table: Table, found: dict[str, list[str]]) -> None:
    """Turn roles that appear twice under one name into a call's and a put's."""
    twice = [role for role in _SIDED if len(found.get(role, [])) == 2 and role != "symbol"]
    order = table.frame.columns
    sided = {role[0]: order.index(x[0]) for role, x in found.items() if _unsided(role) != role}
    if quotes := [role for role in twice if role in _QUOTES]:
        calls_first = _calls_first(table, found, quotes[0])
        first = "calls" if calls_first else "puts"
        table.notes.add(f"calls and puts are side by side, {first} first")
    elif len(sided) == 2:
        calls_first = sided["c"] < sided["p"]
    else:
        return
    for role in twice:
        pair = found.pop(role)
        found[f"call_{role}"], found[f"put_{role}"] = (
            [column] for column in (pair if calls_first else reversed(pair))
        )


def _calls_first(table: Table, found: dict[str, list[str]], price: str) -> bool:
    by_labels, by_prices = _labels_say(table, found), _prices_say(table, found, price)
    if by_labels is None:
        return by_prices is not False
    if by_prices not in (None, by_labels):
        table.notes.add("the calls' prices look like puts' and the reverse: check the headings")
    return by_labels


def _labels_say(table: Table, found: dict[str, list[str]]) -> bool | None:
    order = table.frame.columns
    if "call_symbol" in found and "put_symbol" in found:
        return order.index(found["call_symbol"][0]) < order.index(found["put_symbol"][0])
    for row in (order, list(table.units.values()), *table.titles[-1:]):
        firsts = [word for cell in row for word in words(cell)[:1]]
        labels = [KINDS[word] for word in firsts if word in KINDS and len(word) > 1]
        if len(set(labels)) == 2:
            return labels[0] == "call"
    return None


def _prices_say(table: Table, found: dict[str, list[str]], price: str) -> bool | None:
    """By parity, call minus put falls as the strike rises."""
    if "strike" not in found or price in VOLS:
        return None
    strike, left, right = (
        parse_numbers(table, table.frame[column]).values
        for column in (found["strike"][0], *found[price])
    )
    known = (strike > 0) & (left > 0) & (right > 0)
    if np.unique(strike[known]).size < 2:
        return None
    return bool((strike[known] - strike[known].mean()) @ (left - right)[known] <= 0)
