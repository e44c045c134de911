"""The options of every command that reads or writes a table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxfd._files.errors import InputError, quoted

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        readable=False,
        help="Write a .csv, .parquet or .json file instead of showing a table.",
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Read the column NAME as ROLE, as in strike=Level; ROLE= says there is none. "
        "May be repeated.",
    ),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="Read only this sheet of a workbook.")
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The file's code page, such as cp1251."),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark, if 1.234 is unclear."),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read a date like 01/02/2024.", show_default=False
    ),
]
Sticky = Annotated[
    str | None,
    typer.Option(
        "--sticky",
        metavar="strike|moneyness|model",
        help="What the Greeks hold as the spot moves: the implied vols, or the model.",
    ),
]


def column_roles(pairs: list[str] | None) -> dict[str, str]:
    """The `--column` options as a mapping from role to name."""
    roles = {}
    for pair in pairs or []:
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column is {quoted(pair)}; write it as ROLE=NAME, like strike=K")
        roles[role.strip().lower().replace("-", "_")] = name.strip()
    return roles


def file(name: str, help: str, *aliases: str) -> Any:
    return typer.Option(name, *aliases, metavar="FILE", readable=False, help=help)
