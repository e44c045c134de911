"""The cash dividends and the other dates of each row of a book."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.times import Lists, RowCalendar, split_lists
from jaxfd._files.dates import LONGEST_YEARS
from jaxfd._files.numbers import parse_numbers

# Years typed to a few decimals can land this far (half a day) past an expiry given in days.
ROUNDING = 0.5 / 365


class ListedValues(NamedTuple):
    lists: Lists
    values: np.ndarray

    def padded(self, wanted: np.ndarray) -> np.ndarray | None:
        matrix = self.lists.padded(self.values, wanted)
        return matrix if matrix.size else None


def read_dividends(
    calendar: RowCalendar, columns: dict[str, str], expiry: np.ndarray
) -> tuple[ListedValues, ...] | None:
    """Ex-dates, amounts and fractions, or `None` if the book has no columns for them."""
    table, statuses = calendar.table, calendar.statuses
    times = _read_times(calendar, columns, "dividend")
    if times is None:
        return None
    roles, counts = ("dividend_amounts", "dividend_fractions"), times.lists.counts
    found = {
        role: read_list(calendar, columns[role], role == roles[1])
        for role in roles
        if role in columns
    }
    listed = sum(lists.counts for lists, _ in found.values()) > 0
    sizes = {role: np.zeros(len(times.values)) for role in roles}
    for role, (lists, values) in found.items():
        cells, what = table.frame[columns[role]], role[len("dividend_") : -1]
        statuses.reject_cells(lists.any(values < 0), cells, f"has a negative {what}")
        # A lone 0 is how many people write "no dividends".
        none = ((counts == 0) & ~lists.any(values != 0)) | (listed & (lists.counts == 0))
        problem = f"does not have one {what} for each entry of {times.lists.items.name}"
        statuses.reject_cells((lists.counts != counts) & ~none, cells, problem)
        matches = lists.counts == counts
        sizes[role][matches[times.lists.rows]] = values[matches[lists.rows]]
        if what == "fraction":
            statuses.reject_cells(
                lists.any(values >= 0.5), cells, "is half the spot or more: 2% is 0.02"
            )

    outside = (times.values <= 0) | (times.values > expiry[times.lists.rows])
    if count := int((times.lists.any(outside) & statuses.ok).sum()):
        table.notes.add("ex-dates that are today, past or after expiry are ignored", count)
    return times, *(ListedValues(times.lists, sizes[role]) for role in roles)


def read_list(calendar: RowCalendar, column: str, percent: bool) -> ListedValues:
    """A column of lists of numbers."""
    table, statuses = calendar.table, calendar.statuses
    lists = split_lists(table, column, statuses)
    values, _, signed = parse_numbers(table, lists.items, mark=lists.mark, percent=percent)
    statuses.reject_cells(
        lists.any(np.isnan(values)), table.frame[column], "is not a list like 0.5;0.5"
    )
    return ListedValues(
        lists,
        np.where(signed | ~np.bool_(percent and table.in_percent(column)), values, values / 100),
    )


def read_time(cells: Cells, role: str) -> np.ndarray:
    """One time for each row, given as days, years or a date; and NaN where there is none."""
    times, calendar = np.full(len(cells.table), np.nan), cells.calendar
    for name in cells.columns.keys() & {role, f"{role}_days"}:
        rows = np.flatnonzero(cells.filled(name) & cells.statuses.scope)
        own = cells.table.frame[cells.columns[name]].gather(rows)
        times[rows] = (
            calendar.from_years_or_dates(own, rows) if name == role else calendar.from_days(own)
        )
        cells.reject(
            cells.filled(name) & ~(np.abs(times) <= LONGEST_YEARS), name, "is not a time or a date"
        )
    cells.statuses.reject(
        cells.filled(role) & cells.filled(f"{role}_days"), f"has both {role} and {role}_days"
    )
    return times


def read_observations(cells: Cells) -> np.ndarray:
    """Each row's rising dates, past ones included, padded with zeros."""
    schedule = _read_times(cells.calendar, cells.columns, "observation")
    if schedule is None:
        cells.statuses.reject(cells.statuses.scope, "needs observation_days or observation_times")
        return np.zeros((len(cells.table), 1))
    (lists, times), reject = schedule, cells.statuses.reject_cells
    column, follows = cells.table.frame[lists.items.name], np.diff(lists.rows, prepend=-1) == 0
    reject(~lists.any(times > 0), column, "has no date after today")
    reject(lists.any(follows & (np.diff(times, prepend=0.0) < 1e-8)), column, "does not rise")
    reject(
        lists.any(times > LONGEST_YEARS), column, f"is over {LONGEST_YEARS} years: are they days?"
    )
    return in_scope(cells, schedule)


def in_scope(cells: Cells, schedule: ListedValues) -> np.ndarray:
    """The lists of the rows being read, with a row of zeros for each of the others."""
    wanted = cells.statuses.ok & cells.statuses.scope
    found = schedule.lists.padded(schedule.values, wanted)
    padded = np.zeros((len(wanted), found.shape[1]))
    padded[wanted] = found
    return padded


def read_exercise_times(
    calendar: RowCalendar, columns: dict[str, str], expiry: np.ndarray, bermudan: np.ndarray
) -> ListedValues | None:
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
        bermudan & lists.any(times > last + ROUNDING), cells, "has a date after expiry"
    )
    if count := int((~bermudan & (lists.counts > 0) & statuses.ok).sum()):
        table.notes.add("exercise dates of options that are not bermudan are ignored", count)
    if not bermudan.any():
        return None
    return ListedValues(lists, np.where(bermudan[lists.rows], np.clip(times, 0, last), 0))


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
    reject(lists.any(times > last + ROUNDING), column, "has a date after expiry")
    return in_scope(cells, ListedValues(lists, np.clip(times, 0, last)))


def _read_times(
    calendar: RowCalendar, columns: Mapping[str, str], what: str
) -> ListedValues | None:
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
    return ListedValues(lists, times)
