"""`jaxfd price`: the price, and the Greeks, of every row of a book."""

from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
import typer

import jaxfd as fd
from jaxfd._cli import table_options as options
from jaxfd._cli.figures import GREEKS, figures_of
from jaxfd._cli.terminal import deliver, say, say_notes
from jaxfd._files.books.book import Book
from jaxfd._files.books.read import read_book
from jaxfd._files.errors import InputError, Notes, counted
from jaxfd._files.settings import TableSettings
from jaxfd._files.statuses import OK
from jaxfd._files.writer import check_output, keeps_types
from jaxfd._inputs.fields import batch_shape, leaves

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
    model: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="FILE", readable=False, help="A saved model and market to price in."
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
    payoff: Annotated[
        str | None,
        typer.Option(
            "--payoff", metavar="NAME", help="One payoff for every row: average_price, spread, ..."
        ),
    ] = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
) -> None:
    """Price a book of options, one to a row.

    The columns are kind, exercise, spot, strike, days (or expiry), vol and rate, and optionally
    dividend_yield, dividend_days, dividend_amounts and exercise_days. Further columns make a row
    a barrier, an Asian, an option on two assets, or one under Heston. A bad row gets a status that
    names its cause, and the other rows are priced. With --model, a book needs only kind, exercise,
    strike and days.
    """
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"--tolerance must be positive and finite, got {tolerance:g}")
    if output is not None:
        check_output(output, [source.expanduser() for source in (path, model) if source])
    settings = TableSettings(
        columns=options.column_roles(columns),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        day_first=day_first,
    )
    notes = Notes()
    saved = None if model is None else _saved_model(model, rate, date, notes)
    if date is None and saved is not None and saved.date is not None:
        date = saved.date.isoformat()[:10]
    given = {"date": date, "exercise": exercise, "rate": rate, "payoff": payoff}
    book = read_book(
        path, **given, settings=settings, notes=notes, model=saved.model if saved else None
    )
    figures, outcomes = figures_of(book, saved, greeks, tolerance)
    results = book.results(figures, typed=keeps_types(output), outcomes=outcomes)
    say_notes(notes.all())
    deliver(results, output)
    _summarise(book, results["status"], output)
    if not (results["status"] == OK).any():
        raise typer.Exit(1)


def _saved_model(path: Path, rate: str | None, date: str | None, notes: Notes) -> fd.SavedModel:
    saved = fd.load_model(path)
    if rate is not None:
        raise InputError("--rate cannot go with --model, whose file holds the rates")
    if shape := batch_shape(list(leaves((saved.market, saved.model)))):
        raise InputError(f"{path} holds a batch of shape {shape}, and --model needs a single one")
    if date is not None and saved.date is not None:
        notes.add(
            f"the model is of {saved.date}, and is not aged: --date only turns dates into days"
        )
    return saved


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
