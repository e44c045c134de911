"""Vols, rates and yields: fractions that people often type as percents."""

import math

import numpy as np

from jaxfd._files.errors import InputError, quoted
from jaxfd._files.numbers import parse_number, parse_numbers
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table

# A bare figure outside these open intervals is more likely a percent than what it says.
# A percent sign overrides them, so no real value is out of reach.
_PLAUSIBLE = {
    "vol": (-math.inf, 4.0),
    "rate": (-0.25, 0.5),
    "dividend_yield": (-0.25, 0.5),
    "level": (-math.inf, 4.0),
    "return": (-1.001, 1.0),
    "coupon": (-math.inf, 0.5),
}
LIKELY_PERCENT = "looks like a percent: write it as a fraction, or with a % sign"


def read_fractions(
    table: Table, column: str, role: str, statuses: Statuses, *, empty: float = math.nan
) -> np.ndarray:
    """A column of fractions, with `empty` for blank cells. Doubtful rows get a status."""
    cells = table.frame[column]
    numbers = parse_numbers(table, cells, percent=True)
    values, bare = numbers.values, ~numbers.percent
    if table.in_percent(column):
        values = _under_percent_header(table, column, values, bare)
    else:
        doubtful = bare & is_implausible(role, values)
        statuses.reject_cells(doubtful, cells, LIKELY_PERCENT)
        if len(values) > doubtful.sum() > len(values) / 2:
            table.notes.add(f"most of {quoted(column)} looks like percents; check its other rows")
    values = np.where(cells.is_null().to_numpy(), empty, values)
    statuses.reject_cells(np.isnan(values), cells, "is not a number")
    return values


def mostly_percents(table: Table, column: str, role: str) -> bool:
    """Whether most figures look like percents, though neither they nor their header say so."""
    numbers = parse_numbers(table, table.frame[column], percent=True)
    doubtful = ~numbers.percent & is_implausible(role, numbers.values)
    return not table.in_percent(column) and doubtful.sum() > (~numbers.absent).sum() / 2


def given_fraction(keyword: str, value: str | float) -> float:
    """A vol, rate or yield passed as an argument, such as `0.05` or `5%`."""
    number, signed = parse_number(str(value))
    if math.isnan(number):
        raise InputError(f"{keyword} is {quoted(value)}, which is not a number like 0.05 or 5%")
    if not signed and is_implausible(keyword, np.array(number)):
        raise InputError(f"{keyword} {quoted(value)} {LIKELY_PERCENT}")
    return number


def is_implausible(role: str, values: np.ndarray) -> np.ndarray:
    low, high = _PLAUSIBLE[role]
    return (values <= low) | (values >= high)


def _under_percent_header(
    table: Table, column: str, values: np.ndarray, bare: np.ndarray
) -> np.ndarray:
    # A spreadsheet shows 25% under such a header, but stores 0.25.
    sizes = np.abs(values[bare & np.isfinite(values)])
    if table.sheet is not None and sizes.size and 0 < sizes.max() < 1:
        raise InputError(
            f"column {quoted(column)} is headed as a percent, but its figures are all below 1; "
            "if they are fractions or cells formatted as percents, take the % out of the header"
        )
    table.notes.add(f"{quoted(column)} is read in percent, as its header says")
    return np.where(bare, values / 100, values)
