"""`jaxfd estimate`: drift and vol from a history of prices."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
import typer

import jaxfd as fd
from jaxfd._cli import table_options as options
from jaxfd._cli.terminal import deliver, say, say_notes
from jaxfd._files.errors import InputError, counted
from jaxfd._files.settings import check_choice
from jaxfd._files.writer import check_output

_SIGNIFICANCE = 0.05


def estimate(
    path: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="A CSV, TSV, xlsx, Parquet or JSON file.")
    ],
    output: options.Output = None,
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="flat|cev", help="Also fit this by maximum likelihood."),
    ] = None,
    trend: Annotated[
        bool, typer.Option("--trend", help="Let the model's drift change linearly with time.")
    ] = False,
    periods_per_year: Annotated[
        float | None,
        typer.Option("--periods-per-year", metavar="N", help="How many prices a year has."),
    ] = None,
    underlying: Annotated[
        str | None,
        typer.Option("--underlying", metavar="TICKER", help="Which to use, if there are several."),
    ] = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
) -> None:
    """Estimate drift and vol from closing prices, and test their returns for normality.

    The file needs a column of dates and one of closes; adjusted closes are used if it has them.
    """
    check_choice("--model", model, ("flat", "cev"))
    if output is not None:
        check_output(output, [path.expanduser()])
    history = fd.read_history(
        path,
        underlying=underlying,
        periods_per_year=periods_per_year,
        columns=options.column_roles(columns),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        day_first=day_first,
    )
    say_notes(history.notes)
    try:
        plain = fd.estimate(history)
    except ValueError as error:
        raise InputError(str(error)) from None
    figures = dataclasses.asdict(plain) | {"periods_per_year": history.periods_per_year}
    fit = None
    if model is not None or trend:
        level = history.prices[-1]
        start = fd.CEV(plain.vol, 1.0, level) if model == "cev" else fd.BlackScholes(plain.vol)
        fit = fd.estimate_model(history, start, drift=[plain.drift, 0.0][: 1 + trend])
        figures |= _fitted(fit)
    deliver(pl.DataFrame([figures]) if output else _upright(figures), output)
    span = "" if history.dates is None else f" from {history.dates[0]} to {history.dates[-1]}"
    verdict = "rejects" if plain.shapiro_p < _SIGNIFICANCE else "does not reject"
    say(
        f"{counted(plain.returns, 'return')}{span}; "
        f"Shapiro-Wilk {verdict} normality at {_SIGNIFICANCE:.0%}"
    )
    if fit is not None and not fit.converged:
        say(f"the model is {fit.message}")
        raise typer.Exit(1)


def _fitted(fit: fd.ModelEstimate) -> dict[str, Any]:
    drifts = zip(fit.drift, fit.drift_error, strict=True)
    estimates = dict(zip(("drift", "trend"), drifts, strict=False))
    for field in dataclasses.fields(fit.model):
        estimates[field.name] = getattr(fit.model, field.name), getattr(fit.model_error, field.name)
    figures: dict[str, Any] = {}
    for name, (value, error) in estimates.items():
        figures[f"model_{name}"] = float(value)
        if name != "level":
            figures[f"model_{name}_error"] = float(error)
    scores = {"model_shapiro_p": fit.shapiro_p, "log_likelihood": fit.log_likelihood}
    return figures | scores | {"converged": fit.converged}


def _upright(figures: dict[str, Any]) -> pl.DataFrame:
    """A row for each figure, beside its standard error, as a terminal is narrow."""
    counts = ("returns", "periods_per_year", "converged")
    names = [name for name in figures if not name.endswith("_error") and name not in counts]
    return pl.DataFrame(
        {
            "quantity": names,
            "value": np.array([figures[name] for name in names]),
            "standard_error": [figures.get(f"{name}_error") for name in names],
        }
    )
