"""The days and hours on which an exchange trades, from `exchange_calendars`."""

import datetime as dt
import importlib
from functools import cache
from typing import Any

from jaxfd._files.errors import InputError, quoted
from jaxfd._startup import uncollected

Hours = tuple[dt.time, dt.time]

# A calendar is built for whole spans of this many years, as each takes a tenth of a second.
_SPAN = 25


@cache
def _kind(exchange: str) -> Any:
    """The class of its calendars. Finding it by its module saves building one of them."""
    # This loads pandas, which only a known exchange needs.
    with uncollected():
        import exchange_calendars

    try:
        module = importlib.import_module(f"exchange_calendars.exchange_calendar_{exchange.lower()}")
        return getattr(module, f"{exchange}ExchangeCalendar")
    except (ImportError, AttributeError):
        return type(exchange_calendars.get_calendar(exchange))


def described(exchange: str) -> tuple[str, dt.tzinfo, Hours]:
    """The proper name of an exchange that a user names, its zone, and its usual hours."""
    import exchange_calendars

    if (name := str(exchange).upper()) not in exchange_calendars.get_calendar_names():
        raise InputError(
            f"exchange is {quoted(exchange)}; it must be a code of exchange_calendars, such as "
            "XNYS, XLON, XETR or XTKS"
        )
    kind = _kind(name := exchange_calendars.resolve_alias(name))
    opens, closes = kind.open_times[-1][1], kind.close_times[-1][1]
    if not opens < closes:
        raise InputError(
            f"the sessions of {name} run past midnight: leave it out, and give each time"
        )
    return name, kind.tz, (opens, closes)


@cache
def _calendar(exchange: str, first_year: int) -> Any:
    """As much of a span as has its holidays recorded, if any."""
    kind = _kind(exchange)
    start, end = dt.datetime(first_year, 1, 1), dt.datetime(first_year + _SPAN - 1, 12, 31)
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    return kind(start=start, end=end) if start < end else None


def is_recorded(exchange: str, day: dt.date) -> bool:
    calendar = _calendar(exchange, day.year - day.year % _SPAN)
    return (
        calendar is not None
        and calendar.first_session.year <= day.year <= calendar.last_session.year
    )


@cache
def hours(exchange: str, day: dt.date, usual: Hours) -> Hours | None:
    """The local open and close, or `None` on a day off. Past the records, weekdays are `usual`."""
    if not is_recorded(exchange, day):
        return usual if day.weekday() < 5 else None
    calendar = _calendar(exchange, day.year - day.year % _SPAN)
    if (label := day.isoformat()) not in calendar.sessions:
        return None
    opens, closes = (
        x[label].tz_convert(calendar.tz).time() for x in (calendar.opens, calendar.closes)
    )
    return opens, closes


@cache
def lunch_break(exchange: str, day: dt.date) -> Hours | None:
    """When a trading day's break starts and ends, if it has one. Later years keep the last."""
    if not is_recorded(exchange, day):
        kind = _kind(exchange)
        starts, ends = kind.break_start_times, kind.break_end_times
        usual = isinstance(starts, tuple | list) and starts[-1][1] is not None
        return (starts[-1][1], ends[-1][1]) if usual else None
    calendar, label = _calendar(exchange, day.year - day.year % _SPAN), day.isoformat()
    if not calendar.session_has_break(label):
        return None
    start, end = (
        x[label].tz_convert(calendar.tz).time()
        for x in (calendar.break_starts, calendar.break_ends)
    )
    return start, end
