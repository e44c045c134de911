"""Where in the gaps between expiries the ex-dates fall."""

from typing import NamedTuple

import numpy as np

# The years between one dividend and the next are one of these; the first unless seen otherwise.
_PERIODS = np.array([0.25, 0.5, 1.0])
# An ex-date stays this far inside its gap, in years.
_MARGIN = 1e-5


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


def _period(starts: np.ndarray, ends: np.ndarray, paying: np.ndarray) -> float:
    """The shortest that is not belied by a long stretch without a dividend."""
    quiet = np.bincount(np.cumsum(paying), (ends - starts) * ~paying).max()
    return float(_PERIODS[min(np.searchsorted(1.1 * _PERIODS, quiet), len(_PERIODS) - 1)])


def _count(periods: float, payments: float) -> int:
    """Of the counts that fit a gap of so many `periods`, the nearest to the `payments` it shows."""
    fewest, most = max(np.floor(periods + 0.05), 1), max(np.ceil(periods - 0.05), 1)
    return int(np.clip(np.round(periods if np.isnan(payments) else payments), fewest, most))
