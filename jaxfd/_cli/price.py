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
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._markets.market import dividend_count
from jaxfd._verbs.greeks import unchecked_greeks
from jaxfd._verbs.price import unchecked_price
from jaxfd._verbs.tolerance import refine, shortfall

GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
_FAILURES_SHOWN = 5
# Beyond this many Europeans under a local vol, one forward solve is quicker than one each.
_MANY_ROWS = 500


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
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
) -> None:
    """Price a book of options, one to a row.

    The columns are kind, exercise, spot, strike, days (or expiry), vol and rate, and optionally
    dividend_yield, dividend_days, dividend_amounts and exercise_days. A bad row gets a status
    that names its cause, and the other rows are priced. With --model, a book needs only kind,
    exercise, strike and days.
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
    given = {"date": date, "exercise": exercise, "rate": rate}
    book = read_book(path, **given, settings=settings, notes=notes, terms_only=saved is not None)
    figures, outcomes = _figures(book, saved, greeks, tolerance)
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


def _inputs(
    book: Book, saved: fd.SavedModel | None
) -> tuple[tuple[fd.Vanilla, fd.Market, fd.Model], np.ndarray]:
    """The contract, market and model, and a status for each row."""
    outcomes, exercise = np.full(len(book.strike), OK, object), book.exercise
    if saved is None:
        dividends = None
        if book.dividend_times is not None and book.dividend_amounts is not None:
            dividends = fd.Dividends(book.dividend_times, book.dividend_amounts)
        market = fd.Market(book.spot, book.rate, book.dividend_yield, dividends)
        model = fd.BlackScholes(book.vol)
    else:
        market, model = saved.market, saved.model
    if not model.one_factor:
        beyond = (exercise != "european") | (dividend_count(market, book.expiry) > 0)
        outcomes[beyond] = f"{type(model).__name__} prices only Europeans without cash dividends"
        exercise = np.full(len(exercise), "european")
        market = fd.Market(market.spot, market.rate, market.dividend_yield)
    contract = fd.Vanilla(book.strike, book.expiry, book.kind, exercise, book.exercise_times)
    return (contract, market, model), outcomes


def _figures(
    book: Book, saved: fd.SavedModel | None, greeks: bool, tolerance: float | None
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The figures, and each row's status. No row can stop the others."""
    names = ("price", *GREEKS) if greeks else ("price",)
    if book.strike.size == 0:
        return {name: np.empty(0) for name in names}, None
    inputs, outcomes = _inputs(book, saved)
    figures = {}
    if greeks:
        found = unchecked_greeks(*inputs)
        figures = {name: np.asarray(getattr(found, name)) for name in names}
    if tolerance is not None:
        figures["price"], errors = refine(tolerance, *inputs)
        for row in np.flatnonzero((errors > tolerance) & (outcomes == OK)):
            outcomes[row] = shortfall(tolerance, errors[row])
    elif not greeks:
        surface = isinstance(inputs[2], fd.SplineLocalVol | fd.LocalVol | fd.CEV)
        forward = surface and len(outcomes) > _MANY_ROWS and (book.exercise == "european").all()
        method = fd.Dupire() if forward else None
        figures["price"] = np.asarray(unchecked_price(*inputs, method))
    return figures, outcomes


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
