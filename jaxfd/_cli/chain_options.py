"""The options of every command that reads a chain. Each is the keyword of its name in
`read_chain` or `find_smiles`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxfd._cli.table_options import column_roles
from jaxfd._cli.terminal import say_notes
from jaxfd._files.chain import read_chain
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import InputError, quoted
from jaxfd._smiles.result import Smiles
from jaxfd._smiles.smiles import find_smiles

_OF_READ_CHAIN = list(inspect.signature(read_chain).parameters)[1:]
_OF_FIND_SMILES = ("rate", "day_first", "accept_implausible")


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help)


ChainPath = Annotated[
    Path, typer.Argument(metavar="CHAIN", help="A CSV, TSV, xlsx, Parquet or JSON file.")
]
Spot = Annotated[str | None, _option("--spot", "PRICE", "The price of the underlying.")]
Date = Annotated[
    str | None,
    _option("--date", "YYYY-MM-DD", "When the quotes held; add HH:MM if not at the close."),
]
Exercise = Annotated[str | None, _option("--exercise", "european|american", "The exercise style.")]
Underlying = Annotated[
    str | None, _option("--underlying", "NAME", "Which underlying to use, or the only one's name.")
]
Expiry = Annotated[
    str | None, _option("--expiry", "YYYY-MM-DD", "The expiry, if the file has none.")
]
ExpiryUnit = Annotated[
    str | None, _option("--expiry-unit", "days|years", "The unit of expiries that are numbers.")
]
Kind = Annotated[str | None, _option("--kind", "call|put", "The kind, if the file has none.")]
Settlement = Annotated[
    str | None,
    _option("--settlement", "HH:MM", "The hour of settlement; a zone may follow (Europe/Berlin)."),
]
Futures = Annotated[
    bool | None,
    typer.Option(
        "--futures/--no-futures", help="Whether each expiry is on a future.", show_default=False
    ),
]
QuotedIn = Annotated[
    str | None,
    _option("--quoted-in", "cash|coins|vols|vol-points", "What the quotes are; 20 points is 0.2."),
]
StrikeScale = Annotated[
    str | None, _option("--strike-scale", "FACTOR", "Divide the strikes by this, such as 1000.")
]
AcceptImplausible = Annotated[
    bool, typer.Option("--accept-implausible", help="Go on from figures that suggest a misread.")
]
Rate = Annotated[
    str | None, _option("--rate", "RATE", "The rate, as 0.05 or 5%, in place of what parity gives.")
]
Dividends = Annotated[
    list[str] | None,
    _option("--dividend", "DATE:AMOUNT", "An ex-date and its cash amount. May be repeated."),
]


def dated_amounts(dividends: list[str] | None) -> list[tuple[str, str]]:
    """The `--dividend` options as pairs of a date and an amount."""
    pairs = []
    for dividend in dividends or []:
        date, _, amount = dividend.rpartition(":")
        if not date.strip():
            raise InputError(
                f"--dividend is {quoted(dividend)}; write it as DATE:AMOUNT, like 2031-03-21:1.58"
            )
        pairs.append((date, amount))
    return pairs


def load_chain(path: Path, *, columns: list[str] | None = None, **keywords: Any) -> Chain:
    """Read a chain with the values of these options and the table options, and say its notes."""
    chain = read_chain(path, columns=column_roles(columns), **keywords)
    say_notes(chain.notes)
    return chain


def load_smiles(path: Path, options: dict[str, Any]) -> Smiles:
    """The smiles of a chain, from a command's `options` by name, with their notes said."""
    payments = dated_amounts(options["dividends"])
    chain = load_chain(path, **{name: options[name] for name in _OF_READ_CHAIN})
    smiles = find_smiles(chain, dividends=payments, **{x: options[x] for x in _OF_FIND_SMILES})
    say_notes(smiles.notes)
    return smiles
