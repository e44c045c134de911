"""Price histories."""

from collections.abc import Mapping

from jaxfd._files.histories.result import History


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
