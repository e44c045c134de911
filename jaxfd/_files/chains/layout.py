"""The layout of a chain: one option to a row, or a call and a put side by side."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxfd._files.chains.given import LISTED_EXERCISES
from jaxfd._files.chains.symbols import parse_symbol
from jaxfd._files.errors import column_flag, quoted
from jaxfd._files.keywords import KINDS, holds_keywords
from jaxfd._files.names import Vocabulary, key, words
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.table import Table

VOCABULARY = Vocabulary(
    {
        "symbol": "contractsymbol optionsymbol instrumentname contractname contract instrument",
        "underlying": "root optionroot underlyingsymbol underlyingticker underlying ticker symbol "
        "actsymbol tckrsymb",
        "kind": "kind optiontype callput putcall cpflag cp pc right optiontyp optntp contracttype "
        "type typ side flag",
        "exercise": "exercise exercisestyle style",
        "strike": "strike strikeprice strikes exerciseprice strikepr strkpric basispreis k",
        "expiry": "expireunix expirationtimestamp expiry expiration expirationdate expirydate "
        "expiredate expdate expirydt xprydt exdate expires exp maturity maturitydate verfall "
        "verfallstag echeance vencimiento timetoexpiry timetomaturity ttm",
        "days": "days dte daystoexpiry daystoexpiration daystomaturity expirydays maturitydays",
        "years": "years yearstoexpiry yearstomaturity expiryyears maturityyears t tau",
        "date": "quoteunixtime quotedatetime quotereadtime quotetimestamp creationtimestamp "
        "snapshottime quotedate valuationdate datadate asofdate asof tradedate traddt date "
        "datetime timestamp quotetime",
        "last_trade": "lasttradedate lasttradetime lasttradedateedt lasttradedateest",
        "bid": "bid bidprice bestbid bestbidprice bidpx bid1545 bideod geld geldkurs",
        "ask": "ask askprice bestask bestaskprice bestoffer offer offerprice askpx ask1545 askeod "
        "brief briefkurs",
        "last": "last lastprice lastsale ltp lasttradeprice lasttradedprice latest close "
        "closeprice clspric optionprice premium price",
        "mark": "mark markprice mid midprice midpoint settle settlepr settlementprice sttlmpric",
        "spot": "spot spotprice indexprice estimateddeliveryprice",
        "underlying_price": "underlyingprice underlyinglast underlyingvalue underlyingclose "
        "stockprice undrlygpric activeunderlyingprice activeunderlyingprice1545 s s0",
        "forward": "forward forwardprice fwd futureprice futuresprice",
    }
)
PRICES = ("bid", "ask", "last", "mark")
_SIDED = (*PRICES, "symbol", "strike")
_ROLES = [*VOCABULARY.spellings, *(f"{kind}_{role}" for kind in ("call", "put") for role in _SIDED)]
_SIDE_WORDS = ("calls", "call", "ce", "c", "puts", "put", "pe", "p")
_SAMPLE = 50


@dataclass(frozen=True)
class Side:
    """The columns, by role, of one option in each row; and its kind, if the layout tells."""

    columns: dict[str, str]
    kind: str | None = None


def is_name(name: str) -> bool:
    return _meaning(name) is not None


def find_sides(table: Table, questions: list[str]) -> list[Side]:
    """One side or two. What stays unclear is added to `questions`."""
    found = _candidates(table)
    if "kind" not in found:
        _pair_repeats(table, found)
    for role in ("strike", "expiry", *PRICES):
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
        if not own.keys().isdisjoint(PRICES):
            # Beside prices that name their side, one that names none belongs to neither.
            shared = {r: c for r, c in chosen.items() if r not in (*PRICES, "symbol", "kind")}
            sides.append(Side(shared | own, kind))
    return sides or [Side(chosen)]


def _meaning(name: str) -> tuple[str, int] | None:
    """The role of a name, with its side if it has one: `C_BID` and `Bid (call)` are `call_bid`."""
    if meaning := VOCABULARY.meaning(name):
        return meaning
    spelling = key(name)
    for word in _SIDE_WORDS:
        if spelling == word and len(word) > 1:
            return f"{KINDS[word]}_last", 99
        for rest in (spelling.removeprefix(word), spelling.removesuffix(word)):
            meaning = VOCABULARY.meaning(rest) if len(rest) > 1 else None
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

    by_kind = {_symbol_kinds(table, column): column for column in found.get("symbol", [])}
    if ("call",) in by_kind and ("put",) in by_kind:
        found["call_symbol"], found["put_symbol"] = [by_kind[("call",)]], [by_kind[("put",)]]
    return found


def _meaning_with_cells(table: Table, column: str) -> tuple[str, int] | None:
    """Names like Symbol, Calls or Type are used for several things; the cells tell which."""
    if _symbol_kinds(table, column):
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
    figures = sample.str.contains(r"^\W*\d[\d.,' ]*$").any()
    if key(table.headers[column]) == "underlying" and figures:
        return "underlying_price", 99
    if role == "underlying" and sample.str.contains(r"\D.*\d{3}").any():
        return "symbol", 99
    if sample.is_empty() and role.rpartition("_")[2] not in PRICES:
        return None
    return None if meaning[1] == 99 and not figures else meaning


def _symbol_kinds(table: Table, column: str) -> tuple[str, ...]:
    """The kinds of option that a column names, if it is mostly option symbols."""
    if table.frame[column].dtype not in (pl.String, pl.Categorical, pl.Enum):
        return ()
    cells = table.text(column).drop_nulls()
    sample = cells.gather_every(len(cells) // _SAMPLE + 1)
    kinds = [terms.kind for text in sample if (terms := parse_symbol(text))]
    return tuple(sorted(set(kinds))) if len(kinds) >= len(sample) / 3 else ()


def _pair_repeats(table: Table, found: dict[str, list[str]]) -> None:
    """Turn roles that appear twice under one name into a call's and a put's."""
    twice = [role for role in _SIDED if len(found.get(role, [])) == 2 and role != "symbol"]
    prices = [role for role in twice if role in PRICES]
    if not prices:
        return
    calls_first = _calls_first(table, found, prices[0])
    table.notes.add(f"calls and puts are side by side, {'calls' if calls_first else 'puts'} first")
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
        labels = [KINDS[word] for word in firsts if re.fullmatch("calls?|puts?", word)]
        if len(set(labels)) == 2:
            return labels[0] == "call"
    return None


def _prices_say(table: Table, found: dict[str, list[str]], price: str) -> bool | None:
    """By parity, call minus put falls as the strike rises."""
    if "strike" not in found:
        return None
    strike, left, right = (
        parse_numbers(table, table.frame[column]).values
        for column in (found["strike"][0], *found[price])
    )
    known = (strike > 0) & (left > 0) & (right > 0)
    if np.unique(strike[known]).size < 2:
        return None
    return bool((strike[known] - strike[known].mean()) @ (left - right)[known] <= 0)
