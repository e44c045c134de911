"""When quotes held and options settle, around holidays and outside the session."""

import datetime as dt

import pytest

import jaxfd as fd
from jaxfd._files.chains.dividends import dividend_schedule
from jaxfd._files.errors import Notes

LATE_FUNDS = "IBIT", "SOXL", "SOXX", "EWZ", "EWY", "DRAM"


def chain(saved, option, quoted, **keywords):
    """An option's symbol, or its underlying, expiry and kind."""
    header = "ticker,expiry,type,strike" if "," in option else "symbol"
    terms = f"{option},100" if "," in option else option
    return fd.read_chain(saved(f"date,{header},bid,ask\n{quoted},{terms},1,2\n"), **keywords)


@pytest.mark.parametrize(
    ("option", "quoted", "hours"),
    [
        # Thanksgiving: the quotes are Wednesday's, and Friday ends at 13:00.
        ("XYZ241129C00100000", "2024-11-28 12:00", 45),
        ("SPY241202C00100000", "2024-11-29 15:00", 74.75),
        ("XYZ241202C00100000", "2024-11-29", 75),
        # Good Friday moves the monthlies to Thursday morning. A weekly settles at the close.
        ("SPX,2025-04-17,C", "2025-04-16 16:00", 17.5),
        ("SPX250418C00100000", "2025-04-16 16:00", 17.5),
        ("SPX,2025-04-24,C", "2025-04-23 16:00", 24),
        ("GLD250425C00100000", "2025-04-24 16:10", 23 + 5 / 6),
        ("XYZ250425C00100000", "2025-04-24 16:10", 24),
        # Before the open.
        ("SPXW250425C00100000", "2025-04-25 08:00", 8),
        ("SPY250425C00100000", "2025-04-25 08:00", 8),
        ("XYZ250428C00100000", "2025-04-25 08:00", 96),
        ("CBTX250516C00100000", "2025-05-15 16:00", 17.5),
        ("MBTXW250530C00100000", "2025-05-29 16:00", 24),
        # RUT has traded overnight since 9 February 2026, and these funds trade late.
        ("RUTW260206C00100000", "2026-02-05 08:00", 47.75),
        ("RUTW260213C00100000", "2026-02-12 08:00", 32),
        *[(f"{x}260424C00100000", "2026-04-23 16:10", 23 + 5 / 6) for x in LATE_FUNDS],
        *[(f"{x}260515C00100000", "2026-05-14 16:00", 17.5) for x in ("MGTN", "SIXM", "MNX")],
        ("XAU260515C00100000", "2026-05-14 16:00", 24),
        # India's derivatives have closed at 15:40 since 3 August 2026.
        ("XYZ,2026-07-28,CE", "2026-07-27 15:35", 24),
        ("XYZ,2026-08-04,CE", "2026-08-03 15:35", 24 + 1 / 12),
        # India's Independence Day.
        ("XYZ,2024-08-16,CE", "2024-08-15 12:00", 48),
        ("XYZ250425C00100000", "2025-04-24 10:00 US/Pacific", 27),
        ("XYZ250425C00100000", "2025-04-24 20:00 MSK", 27),
    ],
)
def test_hours_to_settlement(saved, option, quoted, hours):
    assert chain(saved, option, quoted).time_to_expiry * 365 * 24 == pytest.approx([hours])


@pytest.mark.parametrize(
    "option", ["CBTX250516C00100000", "MBTXW250530C00100000", "XYZ29MAY25C100", "XYZ,2025-05-29,PE"]
)
def test_europeans(saved, option):
    assert chain(saved, option, "2025-05-15").exercise == "european"


def test_the_exercise_of_index_options(saved):
    styles = {"MGTN": "european", "SIXM": "european", "MNX": "european"}
    styles |= {"XAU": "american", "OEX": "american"}
    assert {x: chain(saved, f"{x}260515C00100000", "2026-05-14").exercise for x in styles} == styles


@pytest.mark.parametrize("zone", ["XYZT", "Mars/Olympus", "Berlin"])
def test_an_unknown_zone_is_not_dropped(saved, zone):
    option, quoted = "XYZ250425C00100000", f"2025-04-24 10:00 {zone}"
    with pytest.raises(ValueError, match=f"time zone '{zone}'"):
        chain(saved, option, quoted)
    for keywords in [{"date": quoted}, {"settlement": quoted[11:]}]:
        with pytest.raises(ValueError, match=f"time zone '{zone}'"):
            chain(saved, option, "2025-04-24", **keywords)
    given = chain(saved, option, quoted, date="2025-04-24 16:00 Europe/Berlin")
    assert given.valuation_time == dt.datetime(2025, 4, 24, 14, tzinfo=dt.UTC)


def test_a_holiday_makes_the_day_before_it_the_eve_of_an_ex_date(saved):
    thursday = chain(saved, "XYZ250425C00100000", "2025-04-17")
    assert dividend_schedule(thursday, [("2025-04-21", 1.0)], None, Notes()).imminent == 1.0
