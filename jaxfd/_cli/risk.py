"""`jaxfd risk`: a book's vega to the quotes of a chain."""

import math
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jaxfd._calibration.asking.held_smile import check_sticky
from jaxfd._calibration.risk.verb import quote_risk
from jaxfd._chains.fit import REPORT_EXTENSIONS
from jaxfd._chains.fitting.by_name import MODELS, model_name
from jaxfd._cli import chain_options, table_options
from jaxfd._cli.table_options import file
from jaxfd._cli.terminal import deliver, say, say_notes
from jaxfd._files.errors import InputError, Notes, counted
from jaxfd._files.settings import TableSettings
from jaxfd._files.writer import check_output, write_table
from jaxfd._portfolio.book_risk import (
    delta_note,
    positions_of,
    read_books,
    totals,
    write_risk_report,
)

_FAILURES_SHOWN = 20


def _per_vol_point(buckets: pl.DataFrame) -> pl.DataFrame:
    """As text, with four digits in the largest figure."""
    vega = 0.01 * buckets.drop("tenor").to_numpy()
    decimals = max(3 - math.floor(math.log10(abs(vega).max() or 1.0)), 0)
    texts = ([f"{x:z,.{decimals}f}" for x in column] for column in vega.T)
    return pl.DataFrame(dict(zip(buckets.columns, [buckets["tenor"], *texts], strict=True)))


def risk(
    book: Annotated[Path, typer.Argument(metavar="BOOK", help="Positions, as for jaxfd price.")],
    chain: Annotated[Path, file("--chain", "The quotes to fit the model to.")],
    model: Annotated[str, typer.Option("--model", metavar="NAME", help=f"{', '.join(MODELS)}.")],
    output: Annotated[
        Path | None, file("--output", "Vega by bucket: .csv, .parquet or .json.", "-o")
    ] = None,
    quotes: Annotated[
        Path | None, file("--quotes", "Vega by quote: .csv, .parquet or .json.")
    ] = None,
    report: Annotated[Path | None, file("--report", "Totals, vega map and ladder: .html.")] = None,
    sticky: table_options.Sticky = None,
    min_expiry: chain_options.MinExpiry = None,
    book_columns: Annotated[
        list[str] | None,
        typer.Option("--book-column", metavar="ROLE=NAME", help="As --column, for the book."),
    ] = None,
    book_sheet: Annotated[
        str | None, typer.Option("--book-sheet", metavar="NAME", help="As --sheet, for the book.")
    ] = None,
    spot: chain_options.Spot = None,
    date: chain_options.Date = None,
    rate: chain_options.Rate = None,
    exercise: chain_options.Exercise = None,
    dividends: chain_options.Dividends = None,
    underlying: chain_options.Underlying = None,
    expiry: chain_options.Expiry = None,
    expiry_unit: chain_options.ExpiryUnit = None,
    kind: chain_options.Kind = None,
    settlement: chain_options.Settlement = None,
    futures: chain_options.Futures = None,
    quoted_in: chain_options.QuotedIn = None,
    strike_scale: chain_options.StrikeScale = None,
    accept_implausible: chain_options.AcceptImplausible = False,
    columns: table_options.Columns = None,
    sheet: table_options.Sheet = None,
    encoding: table_options.Encoding = None,
    decimal: table_options.Decimal = None,
    day_first: table_options.DayFirst = None,
) -> None:
    """Fit a model to a chain, and give a book's vega by expiry and moneyness.

    The book is priced in the chain's market, on its date. The options that read a file are for
    the chain, except --encoding, --decimal and --day-first, which are for both. The exit code is 1
    if a row of the book was left out; the files are still written.
    """
    name, sources = model_name(model), [book.expanduser(), chain.expanduser()]
    sticky = None if sticky is None else check_sticky(sticky)
    for table in filter(None, (output, quotes)):
        check_output(table, sources)
    if output is not None and quotes is not None and output.resolve() == quotes.resolve():
        raise InputError(f"the buckets and the quotes cannot both go to {output}")
    if report is not None:
        check_output(report, sources, REPORT_EXTENSIONS)
    smiles, notes = chain_options.load_smiles(chain, locals()), Notes()
    roles = table_options.column_roles(book_columns)
    settings = TableSettings(
        columns=roles, sheet=book_sheet, encoding=encoding, decimal=decimal, day_first=day_first
    )
    try:
        books = read_books(book, smiles, settings, notes)
    except InputError as error:
        raise InputError(
            str(error).replace("--column", "--book-column").replace("--sheet", "--book-sheet")
        ) from None
    say_notes(notes.all())

    fit = smiles.calibrate(name, min_expiry=min_expiry or 0.0)
    say(fit.summary())
    positions = positions_of(books, fit)
    found = quote_risk(positions.contracts, fit, positions.quantities)
    sums = totals(found, positions, fit, sticky)
    if report is not None:
        title, said = (
            f"Risk of {book.name} to {chain.name}, under {name}",
            [*smiles.notes, *notes.all()],
        )
        write_risk_report(report, title, found, positions, fit, sums, sticky, said)
    if quotes is not None:
        write_table(found.to_polars(), quotes)
    if output is None:
        say("vega per vol point, by tenor and by strike over the spot:")
        deliver(_per_vol_point(found.buckets(wide=True)), None)
    else:
        write_table(found.buckets(), output)
    say(delta_note(sticky))
    figures = ", ".join(f"{what} {value:.8g}" for what, value in sums.items())
    say(f"totals of {counted(positions.count, 'row')} by quantity: {figures}")
    if lacking := positions.left_out:
        say(
            "\n  ".join(
                [f"left out of them, {counted(len(lacking), 'row')}:", *lacking[:_FAILURES_SHOWN]]
            )
        )
        raise typer.Exit(1)
