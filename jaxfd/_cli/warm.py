"""`jaxfd warm`: the usual programs, compiled ahead of time."""

import time
from typing import Annotated

import typer

from jaxfd import _warm as warming
from jaxfd._cli.terminal import say


def warm(
    parts: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PART]...", help=f"Any of {', '.join(warming.PARTS)}."),
    ] = None,
) -> None:
    """Compile the usual programs now, for an image or a new machine.

    By default, those for vanillas and for chains. It takes a few minutes, once.
    """
    began, wanted = time.monotonic(), parts or warming.USUAL
    folder = warming.warm(*wanted)
    say(f"compiled {' and '.join(wanted)} in {time.monotonic() - began:.0f} s, into {folder}")
