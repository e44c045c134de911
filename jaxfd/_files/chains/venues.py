"""What is known of listed options from their root: exchange hours, settlement and style."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Venue:
    zone: dt.tzinfo
    # When options settle, and the time of a valuation date given without one.
    close: dt.time
    # The hours in which quotes move, Monday to Friday; `None` if they never stop or are unknown.
    session: tuple[dt.time, dt.time] | None = None

    def moment(self, day: dt.date, time: dt.time | None) -> dt.datetime:
        """A day and a time, local unless it has a zone, on the exchange's clock."""
        time = time or self.close
        return dt.datetime.combine(day, time, time.tzinfo or self.zone).astimezone(self.zone)

    def last_trading(self, moment: dt.datetime) -> dt.datetime:
        """When the quotes seen at `moment` last moved."""
        if self.session is None:
            return moment
        opens, ends = self.session
        day = moment.date() - dt.timedelta(days=moment.time() < opens)
        day -= dt.timedelta(days=max(day.weekday() - 4, 0))
        return min(moment, self.moment(day, ends))


_US_OPEN = dt.time(9, 30)
US = Venue(ZoneInfo("America/New_York"), dt.time(16), (_US_OPEN, dt.time(16)))
# Options on indices and the large funds trade a quarter of an hour past the close.
US_LATE = replace(US, session=(_US_OPEN, dt.time(16, 15)))
NSE = Venue(ZoneInfo("Asia/Kolkata"), dt.time(15, 30), (dt.time(9, 15), dt.time(15, 30)))
CRYPTO = Venue(dt.UTC, dt.time(8))
UNKNOWN = Venue(dt.UTC, dt.time(16))

# Each US index root, with its underlying.
_US_INDICES = {
    **dict.fromkeys(["SPX", "SPXW", "SPXQ", "SPXPM"], "SPX"),
    **dict.fromkeys(["NDX", "NDXP"], "NDX"),
    **dict.fromkeys(["RUT", "RUTW", "RUTQ"], "RUT"),
    **dict.fromkeys(["VIX", "VIXW"], "VIX"),
    **dict.fromkeys(["DJX", "DJXW"], "DJX"),
    **{root: root for root in ("XSP", "XND", "NQX", "MRUT", "XEO", "OEX", "MXEA", "MXEF", "NANOS")},
    **{root: root for root in ("RUI", "RLG", "RLV", "SOX", "OSX", "HGX", "XAU", "UTY", "BKX")},
}
_SETTLED_AT_THE_OPEN = {"SPX", "NDX", "RUT", "VIX", "VIXW", "DJX", "RUI", "RLG", "RLV", "SOX"}
_WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "VIX": "VIXW", "DJX": "DJXW"}
_US_FUNDS = {"SPY", "QQQ", "IWM", "DIA"}
_NSE_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX", "BANKEX"}
WELL_KNOWN = {"SPX", "SPXW", "XSP", "NDX", "RUT", "VIX", *_US_FUNDS, *_NSE_INDICES}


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

    def settlement(self, expiry: dt.date) -> tuple[dt.date, dt.time]:
        if self.venue not in (US, US_LATE):
            return expiry, self.venue.close
        # Until 2015 a monthly option was dated the Saturday after it settled.
        day = expiry - dt.timedelta(days=expiry.weekday() == 5)
        monthly = day.weekday() == 4 and 15 <= day.day <= 21
        morning = self.exact or monthly or self.underlying == "VIX"
        return day, _US_OPEN if self.root in _SETTLED_AT_THE_OPEN and morning else self.venue.close


def plain_ticker(text: str) -> str:
    """`SPX` for `^SPX`, `$spx` or `.SPX`."""
    return str(text).strip().lstrip("^$._").upper()


def us_listing(root: str, *, weekly: bool = False) -> Listing:
    """The listing of a root that an option symbol shows to trade in the US."""
    root = _WEEKLY_ROOTS.get(root, root) if weekly else root
    # The OCC adds a digit to the root of an adjusted contract.
    base = re.sub(r"(?<=[A-Z])\d$", "", root)
    european = base in _US_INDICES and base != "OEX"
    return Listing(
        root,
        _US_INDICES.get(base, base),
        US_LATE if base in _US_INDICES or base in _US_FUNDS else US,
        "european" if european else "american",
        adjusted=base != root,
        exact=True,
    )


def named_listing(name: str) -> Listing:
    """The listing of a bare ticker, which tells the exchange only if it is well known."""
    root = plain_ticker(name)
    if root in _NSE_INDICES:
        return Listing(root, root, NSE, "european")
    if root in WELL_KNOWN or root in _WEEKLY_ROOTS.values():
        return replace(us_listing(root), exact=False)
    return Listing(root, root)
