"""Option symbols, which spell out a contract's root, expiry, kind and strike."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from jaxfd._files.chains.venues import CRYPTO, Listing, named_listing, us_listing
from jaxfd._files.stamps import month_number

_ROOT = r"(?P<root>[A-Z][A-Z./]{0,5}\d?)"
_DAY = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_NAMED_DAY = r"(?P<day>\d\d?)(?P<name>[A-Z]{3})(?P<year>\d\d)"
_KIND = r"(?P<kind>[CP])"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_COIN = r"(?P<root>[A-Z0-9]{2,10})(?:[-_](?:USD[CT]?))?"
_COIN_TERMS = rf"(?P<strike>\d+(?:[D.]\d+)?)-{_KIND}(?:-USD[CT]?)?"
_FORMS = [
    (market, re.compile(pattern))
    for market, pattern in (
        # OCC, with the strike in thousandths: SPXW310314C04000000, or padded to 21 characters.
        ("us", rf"(?:O:)?{_ROOT} *{_DAY}{_KIND}(?P<thousandths>\d{{8}})"),
        # Brokers' short form: .SPY310314C450.5
        ("us", rf"[-.]?{_ROOT}[ _]?{_DAY}{_KIND}(?P<strike>\d{{1,5}}(?:\.\d+)?)"),
        # $SPX|20310314|4000.00WC, where W marks a weekly.
        ("us", rf"\$?{_ROOT}\|20{_DAY}\|{_STRIKE}(?P<weekly>W)?{_KIND}"),
        # Old Cboe, one letter for month and kind: 31 Mar 4000.00 (SPXW3114C4000-E)
        (
            "us",
            rf"(?:.*\()?{_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
        ),
        # BTC-14MAR31-72000-C, XRP_USDC-14MAR31-0D625-P, BTC-USD-310314-72000-C
        ("crypto", rf"{_COIN}-{_NAMED_DAY}-{_COIN_TERMS}"),
        ("crypto", rf"{_COIN}-{_DAY}-{_COIN_TERMS}"),
    )
]
# Indian brokers write NIFTY14MAR31C22000. Their other forms can be read two ways, so are not read.
_FORMS.append(("named", re.compile(rf"(?P<root>[A-Z&]+){_NAMED_DAY}{_KIND}{_STRIKE}")))


class Terms(NamedTuple):
    listing: Listing
    expiry: dt.date
    kind: str
    strike: float


def parse_symbol(text: str | None) -> Terms | None:
    if text is None or len(text) > 80:
        return None
    text = text.upper()
    for market, pattern in _FORMS:
        if (match := pattern.fullmatch(text)) and (terms := _terms(market, match.groupdict())):
            return terms
    return None


def _terms(market: str, parts: dict[str, str]) -> Terms | None:
    if "letter" in parts:
        # A to L are the calls of January to December, and M to X the puts.
        put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        month += 1
    else:
        put = parts["kind"] == "P"
        month = (month_number(parts["name"]) or 0) if "name" in parts else int(parts["month"])
    if "thousandths" in parts:
        strike = int(parts["thousandths"]) / 1000
    else:
        strike = float(parts["strike"].replace("D", "."))
    try:
        expiry = dt.date(2000 + int(parts["year"]), month, int(parts["day"]))
    except ValueError:
        return None
    listing = _listing(market, parts["root"], bool(parts.get("weekly")))
    return Terms(listing, expiry, "put" if put else "call", strike)


@lru_cache(maxsize=1024)
def _listing(market: str, root: str, weekly: bool) -> Listing:
    if market == "crypto":
        return Listing(root, root, CRYPTO, "european", exact=True)
    return us_listing(root, weekly=weekly) if market == "us" else named_listing(root)
