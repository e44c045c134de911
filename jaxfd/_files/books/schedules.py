"""The cash dividends and the other dates of each row of a book."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.times import Calendar, Lists, split_lists
from jaxfd._files.numbers import parse_numbers

# Years typed to a few decimals can land this far (half a day) past an expiry given in days.
_ROUNDING = 0.5 / 365


class Schedule(NamedTuple):
    lists: Lists
    values: np.ndarray

    def padded(self, wanted: np.ndarray) -> np.ndarray | None:
        matrix = self.lists.padded(self.values, wanted)
        return matrix if matrix.size else None


def read_dividends(
    calendar: Calendar, columns: dict[str, str], expiry: np.ndarray
) -> tuple[Schedule, Schedule] | None:
    """Ex-dates and amounts, or `None` if the book has no columns for them."""
    table, statuses = calendar.table, calendar.statuses
    times = _read_times(calendar, columns, "dividend")
    if times is None:
        return None
    cells = table.frame[columns["dividend_amounts"]]
    lists = split_lists(table, cells.name, statuses)
    amounts = parse_numbers(table, lists.items, mark=lists.mark).values
    statuses.reject_cells(lists.any(np.isnan(amounts)), cells, "is not a list like 0.5;0.5")
    statuses.reject_cells(lists.any(amounts < 0), cells, "has a negative amount")
    # A lone 0 is how many people write "no dividends".
    none = (times.lists.counts == 0) & ~lists.any(amounts != 0)
    statuses.reject_cells(
        (lists.counts != times.lists.counts) & ~none,
        cells,
        f"does not have one amount for each entry of {times.lists.items.name}",
    )
    kept = ~none[lists.rows]
    lists = lists._replace(rows=lists.rows[kept], counts=np.where(none, 0, lists.counts))

    outside = (times.values <= 0) | (times.values > expiry[times.lists.rows])
    if count := int((times.lists.any(outside) & statuses.ok).sum()):
        table.notes.add("ex-dates that are today, past or after expiry are ignored", count)
    return times, Schedule(lists, amounts[kept])


def read_exercise_times(
    calendar: Calendar, columns: dict[str, str], expiry: np.ndarray, bermudan: np.ndarray
) -> Schedule | None:
    """The exercise times of the bermudan rows, or `None` if there are none."""
    table, statuses = calendar.table, calendar.statuses
    schedule = _read_times(calendar, columns, "exercise")
    if schedule is None:
        statuses.reject(bermudan, "a bermudan option needs exercise_days or exercise_times")
        return None
    lists, times = schedule
    cells, last = table.frame[lists.items.name], expiry[lists.rows]
    statuses.reject_cells(bermudan & ~lists.any(times > 0), cells, "has no date after today")
    statuses.reject_cells(
        bermudan & lists.any(times > last + _ROUNDING), cells, "has a date after expiry"
    )
    if count := int((~bermudan & (lists.counts > 0) & statuses.ok).sum()):
        table.notes.add("exercise dates of options that are not bermudan are ignored", count)
    if not bermudan.any():
        return None
    return Schedule(lists, np.where(bermudan[lists.rows], np.clip(times, 0, last), 0))


def read_contract_dates(
    cells: Cells, what: str, expiry: np.ndarray, *, past_matters: bool
) -> np.ndarray:
    """Each row's monitoring or fixing times, padded with zeros."""
    schedule = _read_times(cells.calendar, cells.columns, what)
    if schedule is None:
        return np.zeros((len(expiry), 0))
    (lists, times), reject = schedule, cells.statuses.reject_cells
    column, last = cells.table.frame[lists.items.name], expiry[lists.rows]
    if past_matters:
        reject(lists.any(times <= 0), column, "has a date that belongs in past_fixings")
    reject((lists.counts > 0) & ~lists.any(times > 0), column, "has no date after today")
    reject(lists.any(times > last + _ROUNDING), column, "has a date after expiry")
    wanted = cells.statuses.ok & cells.statuses.scope
    found = lists.padded(np.clip(times, 0, last), wanted)
    padded = np.zeros((len(expiry), found.shape[1]))
    padded[wanted] = found
    return padded


def _read_times(calendar: Calendar, columns: Mapping[str, str], what: str) -> Schedule | None:
    in_days, in_years = columns.get(f"{what}_days"), columns.get(f"{what}_times")
    column = in_days or in_years
    if column is None:
        return None
    lists = split_lists(calendar.table, column, calendar.statuses)
    if in_days:
        times = calendar.from_days(lists.items, lists.mark)
    else:
        times = calendar.from_years_or_dates(lists.items, lists.rows, lists.mark)
    calendar.statuses.reject_cells(
        lists.any(np.isnan(times)),
        calendar.table.frame[column],
        f"is not a list of {'days' if in_days else 'years or dates'} separated by ;",
    )
    return Schedule(lists, times)
