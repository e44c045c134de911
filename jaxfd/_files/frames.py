"""Sources whose columns already have names and types: Parquet, JSON and data frames."""

import datetime as dt
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxfd._files import limits
from jaxfd._files.errors import InputError
from jaxfd._files.names import unused_name

NamedColumns = list[tuple[str, pl.Series]]

PARQUET_START = b"PAR1"


@contextmanager
def _scanned(path: Path | bytes) -> Iterator[pl.LazyFrame]:
    try:
        source = path.resolve() if isinstance(path, Path) else path
        yield pl.scan_parquet(source, glob=False, hive_partitioning=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"the Parquet file cannot be read: {error}") from None


def parquet_rows(path: Path | bytes) -> int:
    with _scanned(path) as scan:
        count = scan.select(pl.len()).collect().item()
        limits.check_shape(count, len(scan.collect_schema()))
    return count


def from_parquet(path: Path | bytes, first: int, count: int) -> NamedColumns:
    with _scanned(path) as scan:
        return from_frame(scan.slice(first, count).collect())


def from_records(records: list[dict[str, Any]]) -> NamedColumns:
    names = dict.fromkeys(name for record in records for name in record)
    limits.check_shape(len(records), len(names))
    return [(str(_text(name)), _series([record.get(name) for record in records])) for name in names]


def collected(source: Any) -> Any:
    """A path or a pandas frame as it is, and any other library's frame as an eager polars one."""
    if isinstance(source, str | os.PathLike | pl.DataFrame):
        return source
    import narwhals as nw

    if nw.dependencies.is_pandas_like_dataframe(source):
        return source
    frame = nw.from_native(source, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        raise InputError("expected a frame with columns, not a single series")
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise InputError(
            f"expected a path or a pandas or polars frame, not {type(source).__name__}"
        )
    return (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_polars()


def from_frame(frame: Any) -> NamedColumns:
    """An index that is more than a count of the rows gives columns too."""
    limits.check_shape(*(frame := collected(frame)).shape)
    if isinstance(frame, pl.DataFrame):
        return [(column.name, column) for column in frame]
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        frame = frame.reset_index(allow_duplicates=True)
    return [(_pandas_name(name), _pandas_column(column)) for name, column in frame.items()]


def extended(frame: Any, added: pl.DataFrame) -> Any:
    """The caller's frame, index and types untouched, with columns added.

    A column of its own that has one of their names is kept as `input_` and that name.
    """
    taken = {*frame.columns, *added.columns}
    kept = {x: unused_name(f"input_{x}", taken) for x in added.columns if x in frame.columns}
    if isinstance(frame, pl.DataFrame):
        return frame.rename(kept).hstack(added)
    return frame.rename(columns=kept).assign(**{cells.name: cells.to_numpy() for cells in added})


def _pandas_name(name: object) -> str:
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(str(level) for level in levels if not str(level).startswith("Unnamed:"))


def _pandas_column(column: Any) -> pl.Series:
    # polars' own conversion needs pyarrow for anything but plain numbers.
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if column.dtype.kind == "m":
        return pl.Series(column.to_numpy().astype("timedelta64[us]"))
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return _series([None if absent else value for value, absent in values])


def _series(values: list[Any]) -> pl.Series:
    """A typed column where the values agree on a type, and text otherwise."""
    types = {type(value) for value in values} - {type(None)}
    if types in ({float}, {int, float}) and all(abs(v) < 1e308 for v in values if v):
        return pl.Series(values, dtype=pl.Float64)
    if types in ({bool}, {dt.timedelta}) or (
        types == {int} and all(abs(v) < 2**63 for v in values if v)
    ):
        return pl.Series(values)
    return pl.Series([_text(value) for value in values], dtype=pl.String)


def _text(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, list | tuple | np.ndarray):
        return ";".join(map(str, value))
    # JSON can spell half a surrogate pair, which polars cannot hold.
    return str(value).encode(errors="replace").decode()
