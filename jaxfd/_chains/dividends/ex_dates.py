"""Where in the gaps between expiries the ex-dates fall."""

from typing import NamedTuple

import numpy as np

# The years between one dividend and the next are one of these; the first unless seen otherwise.
PERIODS = np.array([91, 182, 364]) / 365
# An ex-date stays this far inside its gap, in years.
_MARGIN = 1e-5
# One that is foretold for just after an expiry is taken to fall on it.
_SLACK = 1 / 365

LONG_GAP = 0.15
"""Over more years than this, the forwards alone cannot well tell a dividend from a yield."""


class ExDates(NamedTuple):
    """The dividends to be found. Those of one gap are equal.

    Attributes:
        gap, share: Each one's gap, and its share of the gap's cash.
        movable: Whether its date is to be found too.
        when: For each gap, the middle of its dates, once they are kept within it.
    """

    times: np.ndarray
    gap: np.ndarray
    share: np.ndarray
    movable: np.ndarray
    when: np.ndarray

    @staticmethod
    def of(time: np.ndarray, cash: np.ndarray, when: np.ndarray, given: np.ndarray) -> "ExDates":
        """`time` has the expiries, and `given` any ex-dates that are known."""
        starts, when = np.r_[0.0, time[:-1]], when.copy()
        period, last, rows = _period(starts, time, cash > 0), np.nan, []
        for gap in np.flatnonzero(cash > 0):
            start, end = starts[gap], time[gap]
            dates = given[(given > start) & (given <= end)]
            if movable := not dates.size:
                count = _count((end - start) / period, cash[gap] / last)
                offsets = period * (np.arange(count) - (count - 1) / 2)
                when[gap] = np.clip(
                    when[gap], start - offsets[0] + _MARGIN, end - offsets[-1] - _MARGIN
                )
                dates = when[gap] + offsets
            last = cash[gap] / len(dates)
            rows += [(date, gap, 1 / len(dates), movable) for date in dates]
        times, gaps, shares, free = np.array(rows).reshape(-1, 4).T
        return ExDates(times, gaps.astype(int), shares, free > 0, when)


class Foretold(NamedTuple):
    """For each long gap, the dividends that an earlier one foretells; or else an amount of zero.

    That one is the last that was seen in a short gap, or else the first.
    """

    counts: np.ndarray
    amounts: np.ndarray
    when: np.ndarray

    @staticmethod
    def of(time: np.ndarray, cash: np.ndarray, when: np.ndarray, period: float) -> "Foretold":
        starts, known = np.r_[0.0, time[:-1]], None
        found = Foretold(np.zeros_like(time), np.zeros_like(time), (starts + time) / 2)
        for gap, length in enumerate(time - starts):
            if known is not None and length >= LONG_GAP:
                before, by = np.floor(
                    (np.r_[starts[gap], time[gap]] + _SLACK - when[known]) / period
                )
                found.counts[gap], found.amounts[gap] = by - before, cash[known]
                found.when[gap] = when[known] + period * (before + 1 + by) / 2
            elif cash[gap] > 0 and length < 1.5 * period:
                known = gap
        return found


def _period(starts: np.ndarray, ends: np.ndarray, paying: np.ndarray) -> float:
    """The shortest that is not belied by a long stretch without a dividend."""
    quiet = np.bincount(np.cumsum(paying), (ends - starts) * ~paying).max()
    return float(PERIODS[min(np.searchsorted(1.1 * PERIODS, quiet), len(PERIODS) - 1)])


def _count(periods: float, payments: float) -> int:
    """Of the counts that fit a gap of so many `periods`, the nearest to the `payments` it shows."""
    fewest, most = max(np.floor(periods + 0.05), 1), max(np.ceil(periods - 0.05), 1)
    return int(np.clip(np.round(periods if np.isnan(payments) else payments), fewest, most))
