import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
import QuantLib as ql

import jaxfd as fd

NEW_YORK = fd.Clock("2031-03-03 16:00", exchange="XNYS")


def hours(clock, date):
    return clock.years(date) * 365 * 24


def test_a_bare_date_is_that_days_close():
    assert hours(NEW_YORK, "2031-03-04") == pytest.approx(24)
    assert hours(NEW_YORK, "2031-03-04 09:30") == pytest.approx(17.5)
    assert hours(NEW_YORK, "2031-03-04 14:30 UTC") == pytest.approx(17.5)
    # Summer time starts on the 9th, a Saturday counts as its Friday, and 3 July closes at 13:00.
    assert hours(NEW_YORK, "2031-03-10") == pytest.approx(7 * 24 - 1)
    assert hours(NEW_YORK, "2031-03-08") == pytest.approx(4 * 24)
    assert hours(NEW_YORK, "2031-07-03") == pytest.approx(122 * 24 - 4)
    assert hours(fd.Clock("2031-03-03 12:00", "XLON"), "2031-03-03") == pytest.approx(4.5)
    assert fd.Clock("2031-03-03").years("2031-06-01") == pytest.approx(90 / 365)


@pytest.mark.parametrize(
    "dates",
    [
        ["2031-03-04", None],
        np.array(["2031-03-04", "NaT"], "M8[ns]"),
        pd.Series(pd.to_datetime(["2031-03-04", None]), index=[7, 3]),
        pd.Series(pd.to_datetime(["2031-03-04 22:00", None])).dt.tz_localize("Europe/Berlin"),
        pl.Series([dt.date(2031, 3, 4), None]),
        pl.Series([dt.datetime(2031, 3, 4, 22), None]).dt.replace_time_zone("Europe/Berlin"),
        pd.to_timedelta([1, None], "D"),
    ],
)
def test_columns_of_every_kind(dates):
    np.testing.assert_allclose(NEW_YORK.years(dates), [1 / 365, np.nan])


def test_day_counts_match_quantlib():
    sessions = ql.UnitedStates(ql.UnitedStates.NYSE)
    for name, count in [("act/360", ql.Actual360()), ("business/252", ql.Business252(sessions))]:
        clock = fd.Clock("2031-01-06", "NYSE", name)
        for end in (dt.date(2031, 2, 19), dt.date(2032, 1, 21), dt.date(2030, 12, 18)):
            expected = count.yearFraction(ql.Date(6, 1, 2031), ql.Date.from_date(end))
            assert clock.years(end) == pytest.approx(expected)
    midday = fd.Clock("2031-03-07 12:45", "XNYS", "business/252")
    assert midday.years("2031-03-10") == pytest.approx(1.5 / 252)


def test_what_is_unclear_is_refused():
    for message, attempt in {
        "XNYS": lambda: fd.Clock("2031-03-03", "Wall Street"),
        "act/365, act/360": lambda: fd.Clock("2031-03-03", day_count="30/360"),
        "day_first": lambda: NEW_YORK.years("04/05/2031"),
        "'0.5', which is not a date.*at index 1": lambda: NEW_YORK.years(["2031-04-01", 0.5]),
        "an exchange, or now a time zone": lambda: fd.Clock("2031-03-03").years(
            "2031-04-01 9:00 UTC"
        ),
    }.items():
        with pytest.raises(ValueError, match=message):
            attempt()


@pytest.mark.parametrize("day", ["2025-03-04", "2061-03-04"])
def test_a_lunch_break_is_no_trading_time(day):
    """Hong Kong trades from 9:30 to 12:00 and from 13:00 to 16:00, past its records too."""
    clock = fd.Clock(f"{day} 09:30", "XHKG", "business/252")
    times = [f"{day} {time}" for time in ("11:00", "12:00", "12:30", "13:00", "14:00", "17:00")]
    np.testing.assert_allclose(clock.years(times) * 252 * 5.5, [1.5, 2.5, 2.5, 2.5, 3.5, 5.5])
