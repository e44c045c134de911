"""How many prices a year has."""

import numpy as np

from jaxfd._files.errors import InputError, Notes, counted, flag

TRADING_DAYS = 252.0
# The least and most days between prices, and how many of those a year has.
_CALENDARS = (
    (0.9, 1.1, TRADING_DAYS),
    (6, 8, 52.0),
    (28, 32, 12.0),
    (89, 93, 4.0),
    (360, 370, 1.0),
)


def _gaps(dates: np.ndarray) -> np.ndarray:
    return np.diff(dates) / np.timedelta64(1, "D")


def inferred_periods(dates: np.ndarray | None, notes: Notes) -> float:
    if dates is None:
        notes.add("with no dates, the prices are taken to be of trading days, oldest first")
        return TRADING_DAYS
    # The lower median, since weekends and holidays only ever lengthen a gap.
    usual = np.quantile(_gaps(dates), 0.5, method="lower")
    periods = next((count for least, most, count in _CALENDARS if least <= usual <= most), None)
    if periods is None:
        raise InputError(
            f"the prices are about {usual:.3g} days apart; say how many a year has with "
            f"{flag('periods_per_year', 'N')}"
        )
    # Some exchanges open on a Saturday or a Sunday, but only a market that never shuts on both.
    weekdays = np.bincount(dates.astype("datetime64[D]").astype(int) % 7, minlength=7)
    if periods == TRADING_DAYS and weekdays.min() > weekdays.max() / 3:
        periods = 365.0
    notes.add(f"a year is taken to have {periods:g} prices")
    return periods


def note_holes(dates: np.ndarray, notes: Notes) -> None:
    """Point out gaps too long for a holiday, whose returns would overstate the vol."""
    gaps = _gaps(dates)
    if holes := int(np.sum(gaps > max(1.5 * np.median(gaps), 6))):
        widest = int(gaps.argmax())
        notes.add(
            f"the dates have {counted(holes, 'gap')}, the longest from {dates[widest]} to "
            f"{dates[widest + 1]}; the return across each counts as one period"
        )
