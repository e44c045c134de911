"""`jaxfd iv`: the forward, implied vols and arbitrage flags of every option of a chain."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from jaxfd._chains.table import ChainVols
from jaxfd._cli import chain_options, table_options
from jaxfd._cli.terminal import deliver, say, tally
from jaxfd._files.errors import counted
from jaxfd._files.statuses import OK
from jaxfd._files.writer import check_output
from jaxfd._plots import PLOT_EXTENSIONS


def iv(
    path: chain_options.ChainPath,
    output: table_options.Output = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot", metavar="FILE", readable=False, help="Draw the smiles: .png, .svg or .pdf."
        ),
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
    """Find the implied vols of an option chain, as it was downloaded.

    Forwards and rates come from put-call parity. Every option gets a row, with a vol or the
    reason it has none. Whatever the file does not say is asked for.
    """
    if output is not None:
        check_output(output, [path.expanduser()])
    if plot is not None:
        check_output(plot, [path.expanduser()], PLOT_EXTENSIONS)
    smiles = chain_options.load_smiles(path, locals())
    solved = smiles.usable.any()
    # The plot comes first, so that closing a pipe on the table does not lose it.
    if plot is not None and solved:
        # Importing matplotlib takes most of a second.
        from jaxfd._plots.smile import plot_smiles

        plot_smiles(smiles._vols, plot)
    deliver(smiles.to_polars(), output)
    _summarise(smiles._vols, output)
    if plot is not None:
        say(f"smiles drawn in {plot}" if solved else f"no smile to draw in {plot}")
    if not solved:
        raise typer.Exit(1)


def _summarise(smiles: ChainVols, output: Path | None) -> None:
    reasons = Counter(smiles.status.tolist())
    solved, written = reasons.pop(OK, 0), f", written to {output}" if output else ""
    say(f"found vols for {solved:,} of {counted(len(smiles.chain), 'option')}{written}")
    if reasons:
        say(f"  without a vol: {tally(reasons)}")
    kinds = Counter(kind for flags in smiles.arbitrage.tolist() for kind in flags.split(";"))
    del kinds[""]
    if kinds:
        say(f"  in an arbitrage at the bid and ask: {tally(kinds)}")
