"""The options of every command that reads a chain. Each is the keyword of its name in
`read_smiles`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxfd._chains.smiles import Smiles, read_smiles
from jaxfd._cli.table_options import column_roles
from jaxfd._cli.terminal import say_notes
from jaxfd._files.chain import read_chain
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.stamps import find_stamp

_KEYWORDS = [*inspect.signature(read_chain).parameters, "rate", "accept_implausible"][1:]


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
MinExpiry = Annotated[
    str | None,
    _option("--min-expiry", "TENOR", "Fit no option that expires sooner: 1W, 10D or a date."),
]
Rate = Annotated[
    str | None, _option("--rate", "RATE", "The rate, as 0.05 or 5%, in place of what parity gives.")
]
Dividends = Annotated[
    list[str] | None,
    _option(
        "--dividend",
        "DATE:AMOUNT",
        "An ex-date, with its amount if known; or none. May be repeated.",
    ),
]


def _dividend(text: str) -> tuple[str, str | None]:
    date, _, amount = text.rpartition(":")
    if not date.strip() and not find_stamp(text, True):
        raise InputError(
            f"--dividend is {quoted(text)}; write it as DATE:AMOUNT, like 2031-03-21:1.58"
        )
    return (date, amount) if date.strip() else (amount, None)


def load_smiles(path: Path, options: dict[str, Any]) -> Smiles:
    """`read_smiles` with a command's `options` by name, and with its notes said."""
    texts, keywords = options["dividends"], {name: options[name] for name in _KEYWORDS}
    dividends = [_dividend(x) for x in texts if x.lower() != "none"] if texts else None
    keywords["columns"] = column_roles(keywords["columns"])
    smiles = read_smiles(path, dividends=dividends, **keywords)
    say_notes(smiles.notes)
    return smiles
