"""From a table to one asset's prices in order of time."""

import datetime as dt

import numpy as np

from jaxfd._files.dates import parse_dates
from jaxfd._files.errors import InputError, Notes, counted, flag, listed, quoted
from jaxfd._files.histories.layout import NAMES, layout_of
from jaxfd._files.histories.result import History
from jaxfd._files.histories.spacing import inferred_periods, note_holes
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.reader import read_tables, source_name
from jaxfd._files.settings import TableSettings
from jaxfd._files.stamps import Stamp
from jaxfd._files.table import Table

# A three-for-two split moves the log price by 0.405.
_SPLIT, _SPLIT_DEVIATIONS = 0.35, 12.0


def read(
    source: object, underlying: str | None, periods_per_year: float | None, settings: TableSettings
) -> History:
    if periods_per_year is not None and not 0 < periods_per_year < np.inf:
        raise InputError(f"periods_per_year must be positive, got {periods_per_year}")
    notes = Notes()
    table, *others = read_tables(source, NAMES.__contains__, settings, notes)
    if others and others[0].sheet == table.sheet:
        raise InputError(f"{others[0].places()[0]} is in another table; give it its own file")
    if others:
        sheets = listed([each.sheet for each in (table, *others)])
        raise InputError(f"choose one of the sheets {sheets} with {flag('sheet', 'NAME')}")
    layout = layout_of(table, underlying)
    rows, prices = _prices(table, layout.price, layout.rows)
    dates = None
    if layout.date is not None:
        dates = _dates(table, layout.date, rows)
        order = _in_order(table, rows, dates, prices)
        rows, dates, prices = rows[order], dates[order], prices[order]
    if len(prices) < 2:
        raise InputError(f"{source_name(source)} has {counted(len(prices), 'price')}: no history")
    if dates is not None:
        note_holes(dates, notes)
    _note_jumps(table, rows, prices)
    periods = periods_per_year or inferred_periods(dates, notes)
    return History(prices, dates, float(periods), notes.all())


def _refuse(table: Table, column: str, rows: np.ndarray, problem: str) -> None:
    if len(rows):
        row = int(rows[0])
        more = f" (and so on, in {counted(len(rows), 'row')})" if len(rows) > 1 else ""
        raise InputError(
            f"{table.places()[row]}: {quoted(table.text(column)[row])} in column "
            f"{quoted(column)} {problem}{more}"
        )


def _prices(table: Table, column: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a price, and their prices."""
    shifted = rows[table.overlong[rows]]
    _refuse(table, column, shifted, "may be misplaced, as the row has more cells than the header")
    numbers = parse_numbers(table, table.frame[column].gather(rows))
    # FRED marks a holiday with a point.
    absent = numbers.absent | (table.text(column).gather(rows) == ".").fill_null(False).to_numpy()
    _refuse(table, column, rows[~absent & ~(numbers.values > 0)], "is not a positive price")
    if absent.any():
        places = table.places().gather(rows[absent]).to_list()
        table.notes.add(f"skipped, as holidays, for having no price: {listed(places, 5)}")
    return rows[~absent], numbers.values[~absent]


def _moment(stamp: Stamp) -> dt.datetime:
    moment = dt.datetime.combine(stamp.day, stamp.time or dt.time())
    return moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())


def _dates(table: Table, column: str, rows: np.ndarray) -> np.ndarray:
    """Days, unless some day has several prices; then moments, in UTC if they name a zone."""
    dates = parse_dates(table, table.frame[column].gather(rows))
    days = dates.days()
    _refuse(table, column, rows[np.isnat(days)], "is not a date")
    moments = np.array([_moment(x) for x in dates.distinct if x], "datetime64[s]")[dates.codes]
    return days if len(np.unique(moments)) < 1.5 * len(np.unique(days)) else moments


def _in_order(table: Table, rows: np.ndarray, dates: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The positions of the distinct dates, oldest first."""
    _, order, which = np.unique(dates, return_index=True, return_inverse=True)
    if len(clashes := np.flatnonzero(prices != prices[order][which])):
        first, second = (
            table.places()[int(rows[k])] for k in (order[which[clashes[0]]], clashes[0])
        )
        raise InputError(
            f"{first} and {second} give different prices for {dates[clashes[0]]}; remove one, or "
            "if they are of different assets, name the tickers' column with --column symbol=NAME"
        )
    if len(order) < len(dates):
        table.notes.add(f"{counted(len(dates) - len(order), 'repeated row')} skipped")
    return order


def _note_jumps(table: Table, rows: np.ndarray, prices: np.ndarray) -> None:
    moves = np.abs(np.diff(np.log(prices)))
    if moves.max() > max(_SPLIT, _SPLIT_DEVIATIONS * np.median(moves)):
        k = int(moves.argmax())
        table.notes.add(
            f"the price jumps from {prices[k]:g} to {prices[k + 1]:g} at "
            f"{table.places()[int(rows[k + 1])]}; if that is a split or a slip, the vol is too high"
        )
