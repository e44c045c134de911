"""`jaxfd price`: the price, and the Greeks, of every row of a book."""

from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
import typer

import jaxfd as fd
from jaxfd._cli import table_options as options
from jaxfd._cli.terminal import deliver, say, say_notes
from jaxfd._files.books.book import Book
from jaxfd._files.books.read import read_book
from jaxfd._files.errors import InputError, Notes, counted
from jaxfd._files.settings import TableSettings
from jaxfd._files.statuses import OK
from jaxfd._files.writer import check_output, keeps_types
from jaxfd._verbs.greeks import unchecked_greeks
from jaxfd._verbs.price import unchecked_price
from jaxfd._verbs.tolerance import refine, shortfall

GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
_FAILURES_SHOWN = 5


def price(
    path: Annotated[
        Path, typer.Argument(metavar="BOOK", help="A CSV, TSV, xlsx, Parquet or JSON file.")
    ],
    greeks: Annotated[bool, typer.Option("--greeks", help=f"Add {', '.join(GREEKS)}.")] = False,
    tolerance: Annotated[
        float | None,
        typer.Option(
            "--tolerance", metavar="AMOUNT", help="Refine each price until its error is below this."
        ),
    ] = None,
    output: options.Output = None,
    date: Annotated[
        str | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="The valuation date, for dated books."),
    ] = None,
    exercise: Annotated[
        str | None,
        typer.Option("--exercise", metavar="STYLE", help="One exercise style for every row."),
    ] = None,
    rate: Annotated[
        str | None,
        typer.Option("--rate", metavar="RATE", help="One rate for every row, as 0.05 or 5%."),
    ] = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
) -> None:
    """Price a book of options, one to a row.

    The columns are kind, exercise, spot, strike, days (or expiry), vol and rate, and optionally
    dividend_yield, dividend_days, dividend_amounts and exercise_days. A bad row gets a status
    that names its cause, and the other rows are priced.
    """
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"--tolerance must be positive and finite, got {tolerance:g}")
    if output is not None:
        check_output(output, [path.expanduser()])
    settings = TableSettings(
        columns=options.column_roles(columns),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        day_first=day_first,
    )
    notes = Notes()
    book = read_book(path, date=date, exercise=exercise, rate=rate, settings=settings, notes=notes)
    figures, outcomes = _figures(book, greeks, tolerance)
    results = book.results(figures, typed=keeps_types(output), outcomes=outcomes)
    say_notes(notes.all())
    deliver(results, output)
    _summarise(book, results["status"], output)
    if not (results["status"] == OK).any():
        raise typer.Exit(1)


def _figures(
    book: Book, greeks: bool, tolerance: float | None
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The figures, and with a tolerance each row's status. No row can stop the others."""
    names = ("price", *GREEKS) if greeks else ("price",)
    if book.strike.size == 0:
        return {name: np.empty(0) for name in names}, None
    contract = fd.Vanilla(
        strike=book.strike,
        expiry=book.expiry,
        kind=book.kind,
        exercise=book.exercise,
        exercise_times=book.exercise_times,
    )
    dividends = None
    if book.dividend_times is not None and book.dividend_amounts is not None:
        dividends = fd.Dividends(times=book.dividend_times, amounts=book.dividend_amounts)
    market = fd.Market(
        spot=book.spot, rate=book.rate, dividend_yield=book.dividend_yield, dividends=dividends
    )
    model = fd.BlackScholes(vol=book.vol)
    figures = {}
    if greeks:
        found = unchecked_greeks(contract, market, model)
        figures = {name: np.asarray(getattr(found, name)) for name in names}
    elif tolerance is None:
        figures = {"price": np.asarray(unchecked_price(contract, market, model))}
    if tolerance is None:
        return figures, None
    figures["price"], errors = refine(tolerance, contract, market, model)
    outcomes = [shortfall(tolerance, error) if error > tolerance else OK for error in errors]
    return figures, np.array(outcomes, dtype=object)


def _summarise(book: Book, status: pl.Series, output: Path | None) -> None:
    failed = (status != OK).arg_true()
    written = f", written to {output}" if output else ""
    say(f"priced {len(status) - len(failed):,} of {counted(len(status), 'row')}{written}")
    if failed.is_empty():
        return
    places = book.table.places()
    for row in failed.head(_FAILURES_SHOWN):
        say(f"  {places[row]}: {status[row]}")
    if len(failed) > _FAILURES_SHOWN:
        say(f"  and {len(failed) - _FAILURES_SHOWN:,} more; see the status column")
