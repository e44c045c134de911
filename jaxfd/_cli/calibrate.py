"""`jaxfd calibrate`: a model fitted to a chain or a table of vols."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
import typer

from jaxfd._chain_fits.chain_quotes import of_smiles
from jaxfd._chain_fits.fitting import MODELS, ChainFit, fit_chain
from jaxfd._cli import chain_options, table_options
from jaxfd._cli.terminal import deliver, say, say_notes, series, tally
from jaxfd._files.errors import InputError, Notes, quoted
from jaxfd._files.saved_model import save_model
from jaxfd._files.writer import check_output, write_table
from jaxfd._inputs.fields import leaves


def _file(name: str, help: str, *aliases: str) -> Any:
    return typer.Option(name, *aliases, metavar="FILE", readable=False, help=help)


def calibrate(
    path: chain_options.ChainPath,
    model: Annotated[str, typer.Option("--model", metavar="NAME", help=f"{', '.join(MODELS)}.")],
    output: Annotated[
        Path | None, _file("--output", "Save the model and market: .json.", "-o")
    ] = None,
    residuals: Annotated[
        Path | None, _file("--residuals", "A row per option: .csv, .parquet or .json.")
    ] = None,
    report: Annotated[Path | None, _file("--report", "A page of pictures: .html.")] = None,
    max_steps: Annotated[
        int | None, typer.Option("--max-steps", min=0, max=10**6, help="When to give up (200).")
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
    """Fit a model to an option chain, or to a table of implied vols.

    American quotes are fitted as American. The exit code is 1 if the fit has not converged; its
    files are still written.
    """
    name = model.lower().replace("_", "-")
    if name not in MODELS:
        raise InputError(f"--model is {quoted(model)}; it must be one of {', '.join(MODELS)}")
    _check_outputs(path, output, residuals, report)
    smiles, notes = chain_options.load_smiles(path, locals()), Notes()
    quotes = of_smiles(smiles, notes)
    say_notes(notes.all())
    fitted = fit_chain(quotes, name, max_steps)
    if output is not None:
        save_model(output, fitted.fit.model, quotes.market, date=quotes.date)
    if residuals is not None:
        write_table(_residuals(fitted), residuals)
    if report is not None:
        # Importing matplotlib takes most of a second.
        from jaxfd._plots.report import write_report

        write_report(report, fitted, path.name, smiles.chain.notes + smiles.notes + notes.all())
    for line in fitted.summary():
        say(line)
    if reasons := Counter(fitted.status[~fitted.used].tolist()):
        say(f"left out: {tally(reasons)}")
    if output is None:
        deliver(_parameters(fitted), None)
    if not fitted.fit.converged:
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
        check_output(report, [source.expanduser()], (".html", ".htm"))


def _residuals(fitted: ChainFit) -> pl.DataFrame:
    quoted = fitted.chain
    columns = quoted.labels | {
        "expiry": quoted.expiry,
        "time_to_expiry": quoted.time,
        **{name: getattr(quoted, name) for name in ("strike", "kind", "bid", "ask")},
        "model_price": fitted.model_price,
        "forward": quoted.forward,
        "iv": quoted.iv,
        "model_iv": fitted.model_iv,
        "status": fitted.status.astype(str),
    }
    return pl.DataFrame([series(name, values) for name, values in columns.items()])


def _parameters(fitted: ChainFit) -> pl.DataFrame:
    """Single parameters by name, or else the vol at the spot in each period."""
    model = fitted.fit.model
    found = list(leaves(model))
    if all(np.ndim(leaf.value) == 0 for leaf in found):
        return pl.DataFrame({leaf.name: [float(leaf.value)] for leaf in found})
    vols = model.local_vol(fitted.chain.market.spot, model.times * (1 - 1e-9))
    return pl.DataFrame({"until": model.times, "local_vol_at_spot": np.asarray(vols)})
