"""Price histories."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class History:
    """The closing prices of one asset, oldest first.

    Attributes:
        prices: The adjusted closes if the file has them, and otherwise the plain ones.
        dates: When each held, or `None` if the file does not say.
        periods_per_year: How many prices a year has: 252 for trading days.
        notes: What was inferred or left out.
    """

    prices: np.ndarray
    dates: np.ndarray | None
    periods_per_year: float
    notes: tuple[str, ...]


def read_history(
    source: object,
    *,
    underlying: str | None = None,
    periods_per_year: float | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> History:
    """Read a price history as it was downloaded.

    Args:
        source: A CSV, TSV, xlsx, Parquet or JSON file, or a pandas or polars frame.
        underlying: Which ticker to use, if the file has several.
        periods_per_year: In place of what the dates' spacing suggests.
        columns: Column names for the roles `date`, `price` and `symbol`, as `{"price": "Close"}`.
        sheet, encoding, decimal, day_first: As for `read_chain`.
    """
    from jaxfd._files.histories.read import read
    from jaxfd._files.settings import TableSettings

    settings = TableSettings(
        columns=columns or {}, sheet=sheet, encoding=encoding, decimal=decimal, day_first=day_first
    )
    return read(source, underlying, periods_per_year, settings)
