"""From dates to years."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxfd._files.chains import sessions
from jaxfd._files.chains.venues import BY_EXCHANGE, DAY, UNKNOWN, Venue
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.stamps import Stamp, given_stamp
from jaxfd._inputs.conversions import first_failure

_DAYS = {"act/365": 365.0, "act/360": 360.0, "business/252": 252.0}
_OTHER_SPELLINGS = {"actual": "act", "bus/": "business/", "365fixed": "365", "365f": "365"}


def _is_missing(value: object) -> bool:
    return value is None or str(value).strip() in ("", "nan", "NaT", "<NA>")


def _stamp(name: str, value: object, day_first: bool | None) -> Stamp:
    if isinstance(value, dt.datetime):
        return Stamp(value.date(), value.timetz())
    stamp = given_stamp(name, str(value), day_first)
    assert stamp is not None
    return stamp


def _cells(dates: Any) -> np.ndarray:
    """A column as an array. polars would drop its time zone on the way."""
    zoned = getattr(getattr(dates, "dtype", None), "time_zone", None)
    return np.array(dates.to_list(), object) if zoned else np.asarray(dates)


@dataclass(frozen=True, init=False)
class Clock:
    """Turns dates and moments into years from `now`.

    A date with no time means that day's close, and on a day off, the close before it. A time with
    no zone is the exchange's.

    Args:
        now: The valuation date or moment, as text or as an object.
        exchange: Its name in `exchange_calendars`, such as `"XNYS"`. Without one, every day closes
            at 16:00 in the zone of `now`, and weekdays are business days.
        day_count: `"act/365"`, `"act/360"` or `"business/252"`. The last counts sessions, and of
            one in progress, the share of its trading hours, which leave out any lunch break.
        day_first: Whether 01/02/2031 is the first of February.
    """

    now: dt.datetime
    exchange: str | None
    day_count: str
    _venue: Venue = field(repr=False)
    _zoned: bool = field(repr=False)
    _day_first: bool | None = field(repr=False)

    def __init__(
        self,
        now: str | dt.date | np.datetime64,
        exchange: str | None = None,
        day_count: str = "act/365",
        *,
        day_first: bool | None = None,
    ):
        count = "".join(str(day_count).lower().split())
        for spelling, usual in _OTHER_SPELLINGS.items():
            count = count.replace(spelling, usual)
        if count not in _DAYS:
            raise InputError(f"day_count is {quoted(day_count)}; it must be {', '.join(_DAYS)}")
        stamp = _stamp("now", now, day_first)
        zone = stamp.time and stamp.time.tzinfo
        venue = replace(UNKNOWN, zone=zone or UNKNOWN.zone)
        if exchange is not None:
            exchange, zone, (opens, closes) = sessions.described(exchange)
            venue = BY_EXCHANGE.get(exchange) or Venue(zone, closes, exchange, opens)
        vars(self).update(exchange=exchange, day_count=count, _venue=venue)
        vars(self).update(_zoned=zone is not None, _day_first=day_first)
        vars(self).update(now=self._moment(stamp))

    def years(self, dates: Any) -> Any:
        """The years to each of `dates`: a float for one, and a NumPy array for several.

        Dates, timestamps and text are taken, and timedeltas as so long after `now`. What is past is
        negative, and what is missing NaN.
        """
        cells = _cells(dates)
        if cells.dtype.kind in "mM":
            cells = cells.astype(f"{cells.dtype.kind}8[us]")
        values, known = cells.ravel().tolist(), {}
        for place, value in enumerate(values):
            if value not in known:
                try:
                    known[value] = np.nan if _is_missing(value) else self._years(value)
                except InputError as error:
                    where = first_failure(np.arange(cells.size).reshape(cells.shape) != place)[1]
                    raise InputError(f"{error}{where}") from None
        years = np.reshape([known[value] for value in values], cells.shape)
        return float(years) if years.ndim == 0 else years

    def _moment(self, stamp: Stamp) -> dt.datetime:
        if stamp.clock is None:
            return self._venue.moment(self._venue.last_session(stamp.day)[0], None)
        if stamp.clock.tzinfo and not self._zoned:
            raise InputError("give the Clock an exchange, or now a time zone, to place the time")
        return self._venue.moment(stamp.day, stamp.clock)

    def _years(self, value: object) -> float:
        if isinstance(value, dt.timedelta):
            end = (self.now.astimezone(dt.UTC) + value).astimezone(self._venue.zone)
        else:
            end = self._moment(_stamp("the date", value, self._day_first))
        if self.day_count != "business/252":
            return (
                (end.timestamp() - self.now.timestamp())
                / DAY.total_seconds()
                / _DAYS[self.day_count]
            )
        first, last = sorted([self.now, end])
        days = (first.date() + k * DAY for k in range((last.date() - first.date()).days))
        whole = sum(self._hours(day) is not None for day in days)
        count = whole + self._elapsed(last) - self._elapsed(first)
        return (count if end >= self.now else -count) / _DAYS[self.day_count]

    def _hours(self, day: dt.date) -> sessions.Hours | None:
        return None if self.exchange is None and day.weekday() > 4 else self._venue.hours(day)

    def _elapsed(self, moment: dt.datetime) -> float:
        """The share of its day's session that is over."""
        if (hours := self._hours(moment.date())) is None:
            return 0.0
        day = moment.date()
        lunch = sessions.lunch_break(self.exchange, day) if self.exchange else None

        def within(span: sessions.Hours, until: dt.time) -> dt.timedelta:
            start, end = (dt.datetime.combine(day, min(time, until)) for time in span)
            return end - start

        def traded(until: dt.time) -> dt.timedelta:
            return within(hours, until) - (within(lunch, until) if lunch else dt.timedelta())

        return traded(min(moment.time(), hours[1])) / traded(hours[1])
