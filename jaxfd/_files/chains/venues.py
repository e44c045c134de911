"""What is known of listed options from their root: exchange hours, settlement and style."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

from jaxfd._files.chains import sessions


@dataclass(frozen=True)
class Venue:
    """Where options trade.

    Attributes:
        close: When they settle on a full day, and the time of a date that is given without one.
        exchange: Its name in `exchange_calendars`; `None` if it never shuts or is unknown.
        late: How long they trade past the exchange's close.
        overnight_from: The day from which they also trade in the hours before it opens.
        extension: The day from which a full day has a later close, and that close.
    """

    zone: dt.tzinfo
    close: dt.time
    exchange: str | None = None
    opens: dt.time = dt.time()
    late: dt.timedelta = dt.timedelta()
    overnight_from: dt.date = dt.date.max
    extension: tuple[dt.date, dt.time] | None = None

    def hours(self, day: dt.date) -> sessions.Hours | None:
        """The open and the close, or `None` on a day off."""
        usual = self.opens, self.close
        hours = usual if self.exchange is None else sessions.hours(self.exchange, day, usual)
        if hours == usual and self.extension is not None and day >= self.extension[0]:
            return self.opens, self.extension[1]
        return hours

    def last_session(self, day: dt.date) -> tuple[dt.date, sessions.Hours]:
        """The last day up to `day` on which it trades."""
        while (hours := self.hours(day)) is None:
            day -= DAY
        return day, hours

    def moment(self, day: dt.date, time: dt.time | None) -> dt.datetime:
        """A day and a time, local unless it has a zone, on the exchange's clock."""
        time = time or (self.hours(day) or (self.opens, self.close))[1]
        return dt.datetime.combine(day, time, time.tzinfo or self.zone).astimezone(self.zone)

    def last_trading(self, moment: dt.datetime, *, before_open: bool = False) -> dt.datetime:
        """When the quotes seen at `moment` last moved, which they may do `before_open`."""
        if self.exchange is None:
            return moment
        day, (opens, closes) = self.last_session(moment.date())
        before_open |= day >= self.overnight_from
        if day == moment.date() and moment.time() < opens and not before_open:
            day, (_, closes) = self.last_session(day - DAY)
        return min(moment, self.moment(day, closes) + self.late)


DAY = dt.timedelta(days=1)
US = Venue(ZoneInfo("America/New_York"), dt.time(16), "XNYS", dt.time(9, 30))
US_LATE = replace(US, late=dt.timedelta(minutes=15))
US_OVERNIGHT = replace(US_LATE, overnight_from=dt.date.min)
# The National Stock Exchange has no calendar of its own, and keeps Bombay's days and hours. Since
# shares have had a closing auction, derivatives have traded for ten minutes longer.
NSE = Venue(
    ZoneInfo("Asia/Kolkata"),
    dt.time(15, 30),
    "XBOM",
    dt.time(9, 15),
    extension=(dt.date(2026, 8, 3), dt.time(15, 40)),
)
CRYPTO = Venue(dt.UTC, dt.time(8))
UNKNOWN = Venue(dt.UTC, dt.time(16))
BY_EXCHANGE = {venue.exchange: venue for venue in (US, NSE)}


class _Index(NamedTuple):
    """The root of the monthly options is the index's name; the `others` come weekly or daily."""

    venue: Venue
    morning: bool
    others: tuple[str, ...] = ()
    exercise: str = "european"


_US_INDICES = {
    "SPX": _Index(US_OVERNIGHT, True, ("SPXW", "SPXQ", "SPXPM")),
    "VIX": _Index(US_OVERNIGHT, True, ("VIXW",)),
    "XSP": _Index(US_OVERNIGHT, False),
    "NDX": _Index(US_LATE, True, ("NDXP",)),
    "MGTN": _Index(US_OVERNIGHT, True, ("MGTNW",)),
    "RUT": _Index(replace(US_LATE, overnight_from=dt.date(2026, 2, 9)), True, ("RUTW", "RUTQ")),
    "DJX": _Index(US_LATE, True, ("DJXW",)),
    "CBTX": _Index(US, True, ("CBTXW",)),
    "MBTX": _Index(US, True, ("MBTXW",)),
    **dict.fromkeys(["MNX", "RUI", "RLG", "RLV", "SPESG"], _Index(US_LATE, True)),
    **dict.fromkeys(["SOX", "OSX", "HGX", "UTY", "BKX"], _Index(US, True)),
    # The S&P Select Sector indices.
    **{
        f"SIX{x}": _Index(US, True)
        for x in ("B", "C", "E", "I", "M", "R", "RE", "T", "U", "V", "Y")
    },
    **dict.fromkeys(["XND", "NQX", "MRUT", "XEO", "NANOS"], _Index(US_LATE, False)),
    "OEX": _Index(US_LATE, False, exercise="american"),
    # As the SEC's release 34-64549 of 2011 describes it.
    "XAU": _Index(US, False, exercise="american"),
    **dict.fromkeys(["MXEA", "MXEF"], _Index(US, False)),
}
_INDEX_OF = {root: name for name, index in _US_INDICES.items() for root in (name, *index.others)}
# Funds whose options trade until 16:15. The exchanges revise the list from time to time.
_LATE_FUNDS = {
    *("DBA", "DBB", "DBC", "DBO", "DIA", "DRAM", "EEM", "EFA", "EWY", "EWZ", "FXI"),
    *("GLD", "HYG", "IBIT", "IEF", "IVV", "IWM", "IWN", "IWO", "IYR", "KBE", "KRE"),
    *("KWEB", "LQD", "MDY", "MOO", "OEF", "QQQ", "RSP", "SLV", "SMH", "SOXL", "SOXX"),
    *("SPY", "SVIX", "SVXY", "TIP", "TLT", "UNG", "UUP", "UVIX", "UVXY", "VIXM", "VIXY"),
    *("VOO", "VXX", "VXZ", "XHB", "XLB", "XLC", "XLE", "XLF", "XLI", "XLK", "XLP"),
    *("XLRE", "XLU", "XLV", "XLY", "XME", "XOP", "XRT"),
}
_NSE_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX", "BANKEX"}
# These mean nothing else, even in a title or a file's name.
WELL_KNOWN = {"SPX", "SPXW", "XSP", "NDX", "RUT", "VIX", "CBTX", "MBTX", "SPY", "QQQ", "IWM", "DIA"}
WELL_KNOWN |= _NSE_INDICES


@dataclass(frozen=True)
class Listing:
    root: str
    underlying: str
    venue: Venue = UNKNOWN
    exercise: str | None = None
    # Changed by a corporate action, so that it delivers something other than the underlying.
    adjusted: bool = False
    # Whether an option symbol gave the root. Elsewhere "SPX" may stand for SPXW as well.
    exact: bool = False
    # Whether the underlying of each expiry is a future.
    futures: bool = False
    # Whether it is priced in the coin it is on; `None` if exchanges that share its name differ.
    in_coins: bool | None = False
    # The units of the underlying in one contract, if that is certain.
    multiplier: float | None = None

    def settlement(self, expiry: dt.date) -> tuple[dt.date, dt.time]:
        """An expiry on a day off, like the Saturday of monthlies until 2015, is a session early."""
        day, (opens, closes) = self.venue.last_session(expiry)
        index = _US_INDICES.get(self.root) if self.venue.exchange == US.exchange else None
        morning = index is not None and index.morning and (self.exact or self._is_monthly(day))
        return day, opens if morning or self.underlying == "VIX" else closes

    def _is_monthly(self, day: dt.date) -> bool:
        third_friday = day.replace(day=15 + (4 - day.replace(day=15).weekday()) % 7)
        return day == self.venue.last_session(third_friday)[0]


def plain_ticker(text: str) -> str:
    """`SPX` for `^SPX`, `$spx`, `.SPX`, `$SPX.X` or `SPX Index`."""
    return re.sub(r"^(I:|[\^$._]+)|\.X$|( US)? (INDEX|EQUITY)$", "", str(text).strip().upper())


def us_listing(root: str, *, weekly: bool = False) -> Listing:
    """The listing of a root that an option symbol shows to trade in the US."""
    if weekly and root in _US_INDICES:
        root = next(iter(_US_INDICES[root].others), root)
    # The OCC adds a digit to the root of an adjusted contract.
    base = re.sub(r"(?<=[A-Z])\d$", "", root)
    name = _INDEX_OF.get(base, base)
    index = _US_INDICES.get(name)
    return Listing(
        root,
        name,
        index.venue if index else US_LATE if base in _LATE_FUNDS else US,
        index.exercise if index else "american",
        adjusted=base != root,
        exact=True,
        futures=name == "VIX",
        multiplier=1.0 if name == "NANOS" else 100.0,
    )


def indian_listing(root: str) -> Listing:
    """Options on India's shares have been European since 2011, like those on its indices."""
    return Listing(root, root, NSE, "european")


def named_listing(name: str) -> Listing:
    """The listing of a bare ticker, which tells the exchange only if it is well known."""
    root = plain_ticker(name)
    if root in _NSE_INDICES or root.endswith(".NS") or root.startswith("NSE:"):
        return indian_listing(root.removesuffix(".NS").removeprefix("NSE:"))
    if root in WELL_KNOWN or root in _LATE_FUNDS or _INDEX_OF.get(root, root) != root:
        return replace(us_listing(root), exact=False)
    return Listing(root, root)
