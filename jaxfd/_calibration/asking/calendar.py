"""A fit's expiries, and the years to one that is given as a tenor or a date."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from jaxfd._files.chains.tenors import parse_tenor
from jaxfd._files.errors import InputError, quoted
from jaxfd._inputs.conversions import as_numbers, first_failure, require

_USUAL_EXPIRIES = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1.0, 2.0])


class Calendar(NamedTuple):
    """
    Attributes:
        times: The rising years to each expiry that was quoted.
        dates: The date of each, or NaT.
        now: The day or moment from which times count, if it is known.
        exchange: Its name in `exchange_calendars`, if that is known.
    """

    times: np.ndarray
    dates: np.ndarray
    now: dt.date | None = None
    exchange: str | None = None

    @staticmethod
    def undated(times: Any, now: dt.date | None = None) -> "Calendar":
        """Of these expiries, or if there are none, of the usual ones up to two years."""
        times = np.unique(times)
        times = times[times > 0] if np.any(times > 0) else _USUAL_EXPIRIES
        return Calendar(times, np.full(len(times), "NaT", "datetime64[D]"), now)

    def of_expiries(self, times: np.ndarray) -> "Calendar":
        kept = np.isin(self.times, times)
        return self._replace(times=self.times[kept], dates=self.dates[kept])

    def years(self, name: str, given: Any) -> np.ndarray:
        """The years to expiries that are numbers, tenors or dates, all of which must be ahead."""
        years = self._each(name, given, latest=True)
        require(name, years, (years > 0) & (years <= 100), "after today, and within 100 years")
        return years

    def earliest(self, name: str, given: Any) -> float:
        """The years to one time, before which nothing on that date expires."""
        if (years := self._each(name, given, latest=False)).ndim:
            raise InputError(f"{name} must be one time, got shape {years.shape}")
        require(name, years, (years >= 0) & (years < np.inf), "today or later")
        return float(years)

    def _each(self, name: str, given: Any, latest: bool) -> np.ndarray:
        zoned = getattr(getattr(given, "dtype", None), "time_zone", None)
        # NumPy would make text of numbers among tenors, and polars would drop a time zone.
        cells = np.array(
            given.to_list() if zoned else given, object if type(given) is list else None
        )
        if cells.dtype.kind in "fium":
            return np.asarray(as_numbers(f"{name}, in years", cells), float)
        if cells.dtype.kind == "M":
            whole_days = np.all(cells.astype("M8[D]") == cells)
            cells = cells.astype("M8[D]" if whole_days else "M8[us]")
        years = np.empty(cells.shape)
        for place, cell in enumerate(cells.ravel().tolist()):
            try:
                years.flat[place] = self._one(name, cell, latest)
            except InputError as error:
                where = first_failure(np.arange(cells.size).reshape(cells.shape) != place)[1]
                raise InputError(f"{error}{where}") from None
        return years

    def _one(self, name: str, cell: Any, latest: bool) -> float:
        if isinstance(cell, str) and (tenor := parse_tenor(cell.strip())) is not None:
            return tenor
        if not isinstance(cell, str | dt.date | np.datetime64):
            return float(as_numbers(f"{name}, in years", cell))
        # These load polars, which only a date needs.
        from jaxfd._files.clock import Clock
        from jaxfd._files.stamps import parse_stamp

        if (stamp := parse_stamp(str(cell).strip(), None)) is None:
            raise InputError(
                f"{name} is {quoted(cell)}; it must be years as a number, a tenor like '3M', "
                "or a date like 2031-03-21"
            )
        if (
            stamp.clock is None
            and (listed := self.times[self.dates == np.datetime64(stamp.day)]).size
        ):
            return float(listed[-1 if latest else 0])
        if self.now is None:
            raise InputError(f"{name} is a date, and the fit has none: give years or a tenor")
        return float(Clock(self.now, self.exchange).years(cell))
