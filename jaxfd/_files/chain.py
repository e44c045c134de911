"""`read_chain`. `import jaxfd` loads this module, so it must not load polars."""

import datetime as dt
import os
from collections.abc import Mapping
from typing import Any

from jaxfd._files.chains.result import Chain


def read_chain(
    source: str | os.PathLike[str] | Any,
    *,
    spot: float | str | None = None,
    date: str | dt.date | None = None,
    exercise: str | None = None,
    underlying: str | None = None,
    expiry: str | dt.date | None = None,
    expiry_unit: str | None = None,
    kind: str | None = None,
    settlement: str | None = None,
    futures: bool | None = None,
    quoted_in: str | None = None,
    strike_scale: float | str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Chain:
    """Read an option chain, or a table of implied vols, as it was downloaded.

    The keywords are for what the file does not say. If any is needed, one `ValueError` names
    them all. What is inferred is listed in the result's `notes`.

    Args:
        source: A CSV, TSV, xlsx, Parquet or JSON file, packed or not, or a pandas or polars frame.
        spot: The price of the underlying, in place of the file's.
        date: When the quotes held, as `"2024-03-15"` (at the close) or `"2024-03-15 11:30"`.
            Of a file with several days, the day to use.
        exercise: `"european"` or `"american"`, in place of what is inferred.
        underlying: Which of the file's underlyings to use, or the name of its only one.
        expiry: The expiry date, if the file has none.
        expiry_unit: `"days"` or `"years"`, if expiries are bare numbers.
        kind: `"call"` or `"put"`, if the file does not say.
        settlement: The hour at which the options settle, as `"13:00 Europe/Berlin"`.
        futures: Whether the options are on futures, in place of what is inferred.
        quoted_in: What the quotes are, in place of what symbols and headers say: `"cash"`,
            `"coins"`, `"vols"` (0.2) or `"vol-points"` (20).
        strike_scale: What to divide the strikes by, such as 1000, in place of what is inferred.
        columns: Column names by role, as `{"strike": "Level", "call_bid": "B1"}`.
        sheet: The one sheet of a workbook to read.
        encoding: The code page of a text file that is not Unicode.
        decimal: `"point"` or `"comma"`, if figures like 1.234 are ambiguous.
        day_first: Whether 01/02/2024 is the first of February.
    """
    from jaxfd._files.chains.given import Given
    from jaxfd._files.chains.read import read
    from jaxfd._files.settings import TableSettings

    settings = TableSettings(
        columns=columns or {}, sheet=sheet, encoding=encoding, decimal=decimal, day_first=day_first
    )
    given = Given.parse(
        spot=spot,
        date=date,
        exercise=exercise,
        underlying=underlying,
        expiry=expiry,
        expiry_unit=expiry_unit,
        kind=kind,
        settlement=settlement,
        futures=futures,
        quoted_in=quoted_in,
        strike_scale=strike_scale,
        day_first=day_first,
    )
    return read(source, given, settings)
