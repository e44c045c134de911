"""Option symbols, which spell out a contract's root, expiry, kind and strike."""

import datetime as dt
import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from jaxfd._files.chains.venues import (
    CRYPTO,
    Listing,
    indian_listing,
    named_listing,
    us_listing,
)
from jaxfd._files.names import COINS
from jaxfd._files.stamps import month_number
from jaxfd._files.table import Table

_SAMPLE = 50
_ROOT = r"(?P<root>[A-Z][A-Z./]{0,5}\d?)"
_DAY = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_NAMED_DAY = r"(?P<day>\d\d?)(?P<name>[A-Z]{3})(?P<year>\d\d)"
_KIND = r"(?P<kind>[CP])"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_WORD = r"(?P<kind>C|P|CALL|PUT)"
_US_DAY = r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d)"
_NAME = r"\$?(?P<root>[A-Z\d][A-Z\d./&-]{0,11})"
_COIN = r"(?P<root>[A-Z0-9]{2,10})(?:[-_](?P<quote>USD[CT]?|USD_UM))?"
_COIN_TERMS = rf"(?P<strike>\d+(?:[D.]\d+)?)-{_KIND}(?:-(?P<settled>USD[CT]?))?"
_FORMS = [
    (market, re.compile(pattern))
    for market, pattern in (
        # OCC, with the strike in thousandths: SPXW310314C04000000, or padded to 21 characters.
        ("us", rf"(?:O:)?{_ROOT} *{_DAY}{_KIND}(?P<thousandths>\d{{8}})"),
        # After an underscore the month comes first: SPY_031431C450.5
        ("us", rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d){_KIND}{_STRIKE}"),
        # Brokers' short form: .SPY310314C450.5
        ("us", rf"[-.]?{_ROOT}[ _]?{_DAY}{_KIND}(?P<strike>\d{{1,7}}(?:\.\d+)?)"),
        # $SPX|20310314|4000.00WC, where W marks a weekly.
        ("us", rf"\$?{_ROOT}\|20{_DAY}\|{_STRIKE}(?P<weekly>W)?{_KIND}"),
        # Old Cboe, one letter for month and kind: 31 Mar 4000.00 (SPXW3114C4000-E)
        (
            "us",
            rf"(?:.*\()?{_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
        ),
        # Terminals: SPXW US 03/14/31 C4000 Index, SX5E 03/21/31 P4000 Index
        ("us", rf"{_ROOT} US {_US_DAY} {_KIND}{_STRIKE}(?: [A-Z]+)?"),
        ("named", rf"{_NAME}(?: [A-Z]{{2}})? {_US_DAY} {_KIND}{_STRIKE}(?: (?P<sector>[A-Z]+))?"),
        # Statements: XYZ 03/21/2031 52.50 C, XYZ 3/21/2031 Call $52.50, XYZ 21MAR31 52.5 C,
        # XYZ Mar 21 '31 $52.50 Call. The third is used for every exchange, and the rest in the US.
        ("us broker", rf"{_NAME} {_US_DAY} \$?{_STRIKE} {_WORD}"),
        ("us broker", rf"{_NAME} {_US_DAY} {_WORD} \$?{_STRIKE}"),
        ("named", rf"{_NAME} {_NAMED_DAY} {_STRIKE} {_WORD}"),
        (
            "us broker",
            rf"{_NAME} (?P<name>[A-Z]{{3}}) ?(?P<day>\d\d?),? ?(?:'| 20)(?P<year>\d\d) "
            rf"\$?{_STRIKE} {_WORD}",
        ),
        # BTC-14MAR31-72000-C, XRP_USDC-14MAR31-0D625-P, BTC-USD-310314-72000-C
        ("crypto", rf"{_COIN}-{_NAMED_DAY}-{_COIN_TERMS}"),
        ("crypto", rf"{_COIN}-{_DAY}-{_COIN_TERMS}"),
        # NIFTY14MAR31C22000, OPTSTKXYZ27-03-2031CE800.00. India's other forms can be read two ways.
        ("india", rf"(?P<root>[A-Z&]+){_NAMED_DAY}{_KIND}{_STRIKE}"),
        (
            "india",
            rf"OPT(?:IDX|STK)(?P<root>[A-Z&-]+)(?P<day>\d\d)-(?P<month>\d\d)-20(?P<year>\d\d)"
            rf"{_KIND}E{_STRIKE}",
        ),
    )
]


class SymbolTerms(NamedTuple):
    listing: Listing
    expiry: dt.date
    kind: str
    strike: float


def parse_symbol(text: str | None) -> SymbolTerms | None:
    if text is None or len(text) > 80:
        return None
    text = " ".join(text.upper().split())
    for market, pattern in _FORMS:
        if (match := pattern.fullmatch(text)) and (terms := _terms(market, match.groupdict())):
            return terms
    return None


def symbol_kinds(table: Table, column: str) -> tuple[str, ...]:
    """The kinds of option that a column names, if it is mostly option symbols."""
    if table.frame[column].dtype not in (pl.String, pl.Categorical, pl.Enum):
        return ()
    cells = table.text(column).drop_nulls()
    sample = cells.gather_every(len(cells) // _SAMPLE + 1)
    kinds = [terms.kind for text in sample if (terms := parse_symbol(text))]
    return tuple(sorted(set(kinds))) if len(kinds) >= len(sample) / 3 else ()


def _terms(market: str, parts: dict[str, str]) -> SymbolTerms | None:
    if "letter" in parts:
        # A to L are the calls of January to December, and M to X the puts.
        put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        month += 1
    else:
        put = parts["kind"][0] == "P"
        month = (month_number(parts["name"]) or 0) if "name" in parts else int(parts["month"])
    if "thousandths" in parts:
        strike = int(parts["thousandths"]) / 1000
    else:
        strike = float(parts["strike"].replace("D", "."))
    try:
        expiry = dt.date(2000 + int(parts["year"]), month, int(parts["day"]))
    except ValueError:
        return None
    if market == "crypto":
        listing = _coin_listing(parts["root"], parts["settled"] or parts["quote"], "name" in parts)
    else:
        listing = _listing(market, parts["root"], bool(parts.get("weekly")), parts.get("sector"))
    return SymbolTerms(listing, expiry, "put" if put else "call", strike)


@lru_cache(maxsize=1024)
def _listing(market: str, root: str, weekly: bool, sector: str | None) -> Listing:
    if market == "us broker":
        return replace(named_listing(root), multiplier=us_listing(root).multiplier)
    if market == "named":
        return (
            replace(named_listing(root), futures=True)
            if sector == "COMDTY"
            else named_listing(root)
        )
    return us_listing(root, weekly=weekly) if market == "us" else indian_listing(root)


@lru_cache(maxsize=1024)
def _coin_listing(coin: str, currency: str | None, names_month: bool) -> Listing:
    """`USD` marks an option that is priced in its coin, and a stablecoin one that is not."""
    shared = currency is None and names_month and coin.lower() in COINS
    return Listing(
        coin, coin, CRYPTO, "european", exact=True, in_coins=None if shared else currency == "USD"
    )
