"""`jaxfd price`: the price, and the Greeks, of every row of a book."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jaxfd._cli import cluster
from jaxfd._cli import table_options as options
from jaxfd._cli.terminal import deliver, progress_bar, say, say_notes
from jaxfd._cli.totals import BookTotals
from jaxfd._files.books.book import Book
from jaxfd._files.errors import Notes, counted
from jaxfd._files.settings import TableSettings
from jaxfd._files.spool import spooled
from jaxfd._files.statuses import OK
from jaxfd._files.writer import check_output, keeps_types
from jaxfd._portfolio.book import priced_parts
from jaxfd._portfolio.figures import GREEKS

_FAILURES_SHOWN = 5


def price(
    path: Annotated[
        Path, typer.Argument(metavar="BOOK", help="A CSV, TSV, xlsx, Parquet or JSON file.")
    ],
    greeks: Annotated[bool, typer.Option("--greeks", help=f"Add {', '.join(GREEKS)}.")] = False,
    sticky: options.Sticky = None,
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
    spot: Annotated[
        str | None, typer.Option("--spot", metavar="PRICE", help="One spot for every row.")
    ] = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    coordinator: cluster.Coordinator = None,
    processes: cluster.Processes = None,
    process_id: cluster.ProcessId = None,
) -> None:
    """Price a book of options, one to a row.

    The columns are kind, exercise, spot, strike, days (or expiry), vol and rate, and optionally
    dividend_yield, dividend_days, dividend_amounts and exercise_days. Further columns make a row
    an exotic, such as a barrier or an autocallable, or give it another model. A bad row gets a
    status that names its cause, and the other rows are priced. With --model, a book needs only
    kind, exercise, strike and days. Option symbols can stand for the terms, and marks for the vols;
    a quantity column gives totals.
    """
    cluster.check(coordinator, processes, process_id)
    if output is not None and not process_id:
        check_output(output, [source.expanduser() for source in (path, model) if source])
    settings = TableSettings(
        columns=options.column_roles(columns),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        day_first=day_first,
    )
    given = {"date": date, "exercise": exercise, "rate": rate, "payoff": payoff, "spot": spot}
    parts = priced_parts(
        path, greeks, sticky, tolerance, None, model, given, settings, notes := Notes()
    )
    tally, totals, writes = _Tally(), BookTotals(), not process_id
    with (
        cluster.joined(coordinator, processes, process_id),
        spooled(output) if output and writes else nullcontext() as write,
        progress_bar("pricing") as advance,
    ):
        for book, results, figures, share in parts:
            tally.add(book, results["status"])
            totals.add(book, results, figures)
            if write is not None:
                write(
                    results, book.number_types(results) if keeps_types(output) else {}, share == 1
                )
            elif writes:
                deliver(results, None)
            advance(share, tally.rows)
    if writes:
        say_notes(notes.all())
        tally.say(output)
        for line in totals.lines():
            say(line)
    if tally.failed == tally.rows:
        raise typer.Exit(1)


@dataclass
class _Tally:
    rows: int = 0
    failed: int = 0
    shown: list[str] = field(default_factory=list)

    def add(self, book: Book, status: pl.Series) -> None:
        failed = (status != OK).arg_true()
        self.rows, self.failed = self.rows + len(status), self.failed + len(failed)
        if len(first := failed.head(_FAILURES_SHOWN - len(self.shown))):
            places = book.table.places()
            self.shown += [f"  {places[row]}: {status[row]}" for row in first]

    def say(self, output: Path | None) -> None:
        written = f", written to {output}" if output else ""
        say(f"priced {self.rows - self.failed:,} of {counted(self.rows, 'row')}{written}")
        for line in self.shown:
            say(line)
        if (more := self.failed - len(self.shown)) > 0:
            say(f"  and {more:,} more; see the status column")
