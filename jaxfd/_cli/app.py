"""The `jaxfd` program."""

import gc
import io
import sys
from typing import Annotated

import typer

import jaxfd as fd
from jaxfd._cli.calibrate import calibrate
from jaxfd._cli.estimate import estimate
from jaxfd._cli.iv import iv
from jaxfd._cli.plot import plot
from jaxfd._cli.price import price
from jaxfd._cli.risk import risk
from jaxfd._cli.stopping import stop_promptly
from jaxfd._cli.terminal import say
from jaxfd._cli.warm import warm
from jaxfd._startup import tidy_less

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(price)
app.command()(iv)
app.command()(calibrate)
app.command()(risk)
app.command()(estimate)
app.command()(plot)
app.command()(warm)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxfd {fd.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Price options, find implied vols, fit models and measure risk, from files."""


def main(arguments: list[str] | None = None) -> None:
    # A terminal that cannot show a character should not cost the user their results.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="jaxfd")
    except ValueError as error:
        say(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        say("error: out of memory; split the input into smaller files")
        sys.exit(2)


def run() -> None:
    """`main`, for a process of its own."""
    stop_promptly()
    tidy_less()
    try:
        main()
    finally:
        # Python would otherwise spend half a second collecting all of JAX on its way out.
        gc.freeze()
