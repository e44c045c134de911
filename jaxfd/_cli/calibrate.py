"""`jaxfd calibrate`: a model fitted to a chain or a table of vols."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from jaxfd._chains.fit import REPORT_EXTENSIONS
from jaxfd._chains.fitting.by_name import MODELS, model_name
from jaxfd._cli import chain_options, table_options
from jaxfd._cli.terminal import deliver, say, tally
from jaxfd._files.errors import InputError
from jaxfd._files.writer import check_output, write_table


def calibrate(
    path: chain_options.ChainPath,
    model: Annotated[str, typer.Option("--model", metavar="NAME", help=f"{', '.join(MODELS)}.")],
    output: Annotated[
        Path | None, table_options.file("--output", "Save the model and market: .json.", "-o")
    ] = None,
    residuals: Annotated[
        Path | None, table_options.file("--residuals", "A row per option: .csv, .parquet or .json.")
    ] = None,
    report: Annotated[
        Path | None, table_options.file("--report", "A page of pictures: .html.")
    ] = None,
    max_steps: Annotated[
        int | None, typer.Option("--max-steps", min=0, max=10**6, help="When to give up (200).")
    ] = None,
    earnings: Annotated[
        list[str] | None,
        typer.Option(
            "--earnings", metavar="DATE", help="When the variance jumps. May be repeated."
        ),
    ] = None,
    min_expiry: chain_options.MinExpiry = None,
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
    """Fit a model to an option chain, or to a table of implied vols.

    American quotes are fitted as American. The exit code is 1 if the fit has not converged; its
    files are still written.
    """
    name = model_name(model)
    _check_outputs(path, output, residuals, report)
    smiles = chain_options.load_smiles(path, locals())
    fit = smiles.calibrate(
        name, earnings=earnings or (), min_expiry=min_expiry or 0.0, max_steps=max_steps
    )
    if output is not None:
        fit.save(output)
    if residuals is not None:
        write_table(fit.to_polars(), residuals)
    if report is not None:
        fit.report(report)
    say(fit.summary())
    if reasons := Counter(fit._status[~fit._used].tolist()):
        say(f"left out: {tally(reasons)}")
    if output is None:
        deliver(fit._parameters(), None)
    if not fit.converged:
        raise typer.Exit(1)


def _check_outputs(
    source: Path, output: Path | None, residuals: Path | None, report: Path | None
) -> None:
    if output is not None:
        check_output(output, [source.expanduser()], (".json",))
    if residuals is not None:
        check_output(residuals, [source.expanduser()])
        if output is not None and output.resolve() == residuals.resolve():
            raise InputError(f"the model and the residuals cannot both go to {output}")
    if report is not None:
        check_output(report, [source.expanduser()], REPORT_EXTENSIONS)
