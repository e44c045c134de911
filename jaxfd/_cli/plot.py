"""`jaxfd plot`: a picture of one option, whose terms are given as flags."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import jaxfd as fd
from jaxfd._cli.terminal import say
from jaxfd._files.atomic import replacing
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.fractions import given_fraction
from jaxfd._files.numbers import parse_number
from jaxfd._files.writer import check_output
from jaxfd._plots import PLOT_EXTENSIONS

_DAYS_A_YEAR = 365
# A longer life is more likely a count of days.
_MOST_YEARS = 50


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def plot(
    picture: Annotated[
        Literal["values", "surface", "greeks", "convergence"], typer.Argument(help="What to draw.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", readable=False, help="A .png, .svg or .pdf file."
        ),
    ],
    spot: Annotated[str, _flag("--spot", "PRICE", "The asset's price.")],
    strike: Annotated[str, _flag("--strike", "PRICE", "The strike.")],
    expiry: Annotated[str, _flag("--expiry", "TIME", "Years, as 0.5, or days, as 180d.")],
    vol: Annotated[str, _flag("--vol", "VOL", "As 0.25 or 25%.")],
    rate: Annotated[str, _flag("--rate", "RATE", "As 0.05 or 5%.")],
    kind: Annotated[Literal["call", "put"], typer.Option("--kind", case_sensitive=False)],
    exercise: Annotated[
        Literal["european", "american", "bermudan"],
        typer.Option("--exercise", case_sensitive=False),
    ] = "european",
    dividend_yield: Annotated[str, _flag("--dividend-yield", "RATE", "As 0.02 or 2%.")] = "0",
    dividends: Annotated[
        list[str] | None,
        _flag("--dividend", "TIME=CASH", "A cash dividend, as 90d=0.8. May be repeated."),
    ] = None,
    exercise_times: Annotated[
        list[str] | None,
        _flag("--exercise-time", "TIME", "A Bermudan's exercise date. May be repeated."),
    ] = None,
) -> None:
    """Draw one option: value curves, the surface with its exercise boundary, Greeks or errors."""
    check_output(output, [], PLOT_EXTENSIONS)
    if (exercise == "bermudan") != bool(exercise_times):
        raise InputError("--exercise bermudan and --exercise-time go together")
    life = _years("--expiry", expiry)
    dates = [_years("--exercise-time", text, life) for text in exercise_times or []]
    cash = [_dividend(text, life) for text in dividends or []]
    rates = given_fraction("rate", rate), given_fraction("dividend_yield", dividend_yield)
    try:
        contract = fd.Vanilla(_positive("--strike", strike), life, kind, exercise, dates or None)
        schedule = fd.Dividends([x[0] for x in cash], [x[1] for x in cash]) if cash else None
        market = fd.Market(_positive("--spot", spot), *rates, schedule)
        model = fd.BlackScholes(given_fraction("vol", vol))
        figure = getattr(fd.plot, picture)(contract, market, model)
    except ValueError as error:
        raise InputError(str(error)) from None
    with replacing(output) as file:
        figure.savefig(file, format=output.suffix[1:].lower(), dpi=100)
    say(f"written to {output}")


def _positive(name: str, text: str) -> float:
    number, percent = parse_number(text)
    if percent or not number > 0:
        raise InputError(f"{name} is {quoted(text)}, which is not a positive number")
    return number


def _years(name: str, text: str, life: float = math.inf) -> float:
    in_days = text.endswith("d")
    years = _positive(name, text.removesuffix("d")) / (_DAYS_A_YEAR if in_days else 1)
    if years > life:
        raise InputError(f"{name} {quoted(text)} is after the expiry; write days as 90d")
    if years > _MOST_YEARS and not in_days:
        raise InputError(f"{name} {quoted(text)} is in years but looks like days: write {text}d")
    return years


def _dividend(text: str, life: float) -> tuple[float, float]:
    time, equals, cash = text.partition("=")
    if not equals:
        raise InputError(f"--dividend is {quoted(text)}; write it as TIME=CASH, like 90d=0.8")
    return _years("--dividend", time, life), _positive("--dividend", cash)
