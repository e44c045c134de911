"""When a chain's quotes held, and how long each option then had to live."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from jaxfd._files.chains import sessions
from jaxfd._files.chains.given import Given
from jaxfd._files.chains.options import Options, objects
from jaxfd._files.chains.venues import CRYPTO, UNKNOWN, Listing, Venue
from jaxfd._files.errors import Notes, flag, listed, quoted
from jaxfd._files.stamps import Stamp
from jaxfd._files.statuses import Statuses
from jaxfd._inputs.conversions import DAYS_PER_YEAR

_SECONDS_PER_YEAR = DAYS_PER_YEAR * 86_400
# One pass over a chain takes less than this, even if it runs past midnight.
_ONE_SNAPSHOT = dt.timedelta(minutes=30)


def clock_venue(listing: Listing, given: Given, stamps: list[Stamp | None]) -> Venue:
    """The exchange whose clock counts. An unknown one is placed in the zone of the quotes."""
    if listing.venue != UNKNOWN:
        return listing.venue
    times = [given.settlement, *(stamp.clock for stamp in stamps if stamp)]
    zone = next((time.tzinfo for time in times if time and time.tzinfo), UNKNOWN.zone)
    close = given.settlement.replace(tzinfo=None) if given.settlement else UNKNOWN.close
    return replace(UNKNOWN, zone=zone, close=close)


def valuation_time(
    options: Options,
    chosen: np.ndarray,
    downloaded: Stamp | None,
    given: Given,
    venue: Venue,
    statuses: Statuses,
    notes: Notes,
    questions: list[str],
) -> dt.datetime | None:
    """The time of the `chosen` quotes. Rows quoted at another time are given a status."""
    wanted = _moment(given.date, venue) if given.date else None
    exact = wanted if given.date and given.date.clock else None
    moments = {stamp: _moment(stamp, venue) for stamp in set(options.quoted[chosen]) if stamp}
    days = sorted({moment.date() for moment in moments.values()})
    if not exact:
        _ask_about_zones(moments or [downloaded], "date", "'YYYY-MM-DD HH:MM'", questions)

    if len(days) > 1 and max(moments.values()) - min(moments.values()) > _ONE_SNAPSHOT:
        if wanted is None or wanted.date() not in days:
            questions.append(
                f"which of its days ({listed(days, 6)}) to use: give {flag('date', 'YYYY-MM-DD')}"
                if wanted is None
                else f"anything of {wanted.date()}: its days are {listed(days, 6)}; if those are "
                "not the dates of the quotes, add --column date= to leave that column out"
            )
            # Any day will do to find what else must be asked.
            return min(moments.values())
        moments = {stamp: at for stamp, at in moments.items() if at.date() == wanted.date()}
        elsewhere = np.array([stamp not in moments for stamp in options.quoted])
        statuses.reject(elsewhere, "quoted on another day")
    if len(moments) > 1:
        _keep_nearest_quotes(options, moments, exact or max(moments.values()), statuses)

    seen = max(moments.values(), default=_moment(downloaded, venue) if downloaded else None)
    if exact or seen is None:
        if wanted and not exact:
            notes.add(f"the quotes are taken as of {_shown(wanted)}, as the date has no time")
        return wanted
    # An option that expires today is live before the open.
    expires_today = any(x and x.day == seen.date() for x in set(options.expiry[statuses.ok]))
    traded = venue.last_trading(seen, before_open=expires_today)
    if wanted and wanted.date() not in (seen.date(), traded.date()):
        notes.add(f"the quotes are taken as of {_shown(wanted)}, not the file's {_shown(seen)}")
        return wanted
    if traded == seen:
        notes.add(f"the quotes are as of {_shown(seen)}, going by the file")
    else:
        notes.add(
            f"the file is dated {_shown(seen)}, when the market was closed, so the quotes are "
            f"taken as of {_shown(traded)} and the spot may not match them"
        )
    return traded


def forget_listing_times(options: Options, notes: Notes) -> None:
    """A time of creation is a quote's, or an option's: then each has one, and they span days."""
    moments = [_moment(stamp, UNKNOWN) for stamp in set(options.quoted) if stamp]
    spans_days = moments and max(moments) - min(moments) > dt.timedelta(hours=12)
    if spans_days and len(set(options.contracts(np.arange(len(options))))) == len(options):
        notes.add("the times of creation are when each option was listed, and are not used")
        options.quoted = objects([None] * len(options))


def _ask_about_zones(
    stamps: Iterable[Stamp | None], keyword: str, form: str, questions: list[str]
) -> None:
    for zone in sorted({stamp.unknown_zone for stamp in stamps if stamp} - {""}):
        questions.append(
            f"which time zone {quoted(zone)} is: give {flag(keyword, form)}, "
            "with a zone such as Europe/Berlin or +01:00 after the time"
        )


def ask_about_settlement(options: Options, given: Given, questions: list[str]) -> None:
    if given.settlement is None:
        _ask_about_zones(set(options.expiry), "settlement", "HH:MM", questions)


def times_to_expiry(
    options: Options, now: dt.datetime | None, given: Given, venue: Venue, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's expiry date, and the years until it settles."""
    hours: dict[str, set[str]] = {}

    @cache
    def settles(stamp: Stamp, listing: Listing) -> tuple[dt.date, float]:
        assert now is not None
        if stamp.clock and not given.settlement and not listing.exact:
            moment = venue.moment(stamp.day, stamp.clock)
            return moment.date(), years_between(now, moment)
        day, time = replace(listing, venue=venue).settlement(stamp.day)
        time = given.settlement or time
        if venue.exchange and not sessions.is_recorded(venue.exchange, day):
            notes.add(f"the exchange's holidays of {day.year} are not known")
        elif day != stamp.day:
            notes.add(f"the exchange is shut on {stamp.day}, so that expiry settles on {day}")
        hours.setdefault(f"{time:%H:%M} {time.tzinfo or venue.zone}", set()).add(listing.root)
        return stamp.day, years_between(now, venue.moment(day, time))

    days, years = np.full(len(options), "NaT", dtype="datetime64[D]"), options.years.copy()
    if now is not None:
        counted = np.abs(years) < 1000
        whole_days = np.round(years[counted] * DAYS_PER_YEAR).astype("timedelta64[D]")
        days[counted] = np.datetime64(now.date()) + whole_days
    for row, (stamp, listing) in enumerate(zip(options.expiry, options.listing, strict=True)):
        if stamp and now:
            days[row], years[row] = settles(stamp, listing)

    for hour, roots in sorted(hours.items()):
        which = f"{listed(sorted(roots))} options".strip()
        if venue.exchange or venue == CRYPTO or given.settlement:
            notes.add(f"{which} settle at {hour}")
        else:
            notes.add(
                f"{which} are taken to settle at {hour}; else give {flag('settlement', 'HH:MM')}"
            )
    return days, years


def _moment(stamp: Stamp, venue: Venue) -> dt.datetime:
    # Only where trading never stops can a quote be from midnight.
    zoned = venue == CRYPTO and stamp.time and stamp.time.tzinfo
    return venue.moment(stamp.day, stamp.time if zoned else stamp.clock)


def years_between(start: dt.datetime, end: dt.datetime) -> float:
    # Subtracting two times of one zone would miss the hour that summer time adds or removes.
    return (end.timestamp() - start.timestamp()) / _SECONDS_PER_YEAR


def _shown(moment: dt.datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %Z}"


def _keep_nearest_quotes(
    options: Options, moments: dict[Stamp, dt.datetime], target: dt.datetime, statuses: Statuses
) -> None:
    """Of a contract quoted several times in the day, keep the quote nearest to `target`."""
    rows = np.flatnonzero(statuses.ok)
    contracts = options.contracts(rows)
    distances = [abs(moments.get(stamp, target) - target) for stamp in options.quoted[rows]]
    nearest: dict[tuple, dt.timedelta] = {}
    for contract, distance in zip(contracts, distances, strict=True):
        nearest[contract] = min(distance, nearest.get(contract, distance))
    other = np.zeros(len(options), dtype=bool)
    other[rows] = [d > nearest[contract] for contract, d in zip(contracts, distances, strict=True)]
    statuses.reject(other, "quoted at another time")
