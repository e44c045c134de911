"""Write a table to CSV, Parquet or JSON, whole or not at all."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from jaxfd._files.atomic import as_refusal, replacing
from jaxfd._files.errors import InputError
from jaxfd._files.outline import unique_names
from jaxfd._files.table import as_text
from jaxfd._scratch import scratch_beside

TABLE_EXTENSIONS = (".csv", ".parquet", ".json")
_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"
_FORMULA = rf'^[\s"]*[{_SIGNS}]'
# A signed figure, or a bare sign, starts like a formula but can run nothing.
_HARMLESS = r"^\s*[-+](\p{Sc}?[.,]?\d[\d.,]*([eE][-+]?\d+)? ?%?)?[;\t\r\n]?$"
# Opened where the separator is not the comma, a cell is cut after each of these.
_PIECE = r"[^;\t\r\n]*[;\t\r\n]|[^;\t\r\n]+"
_SUSPECT = rf"{_FORMULA}|^[\t\r]|[;\t\r\n]{_FORMULA[1:]}"


def check_output(
    path: Path, inputs: Sequence[Path], extensions: Sequence[str] = TABLE_EXTENSIONS
) -> None:
    """Refuse a path that could not be written, before any work is spent on its content."""
    if path.suffix.lower() not in extensions:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(extensions)}")
    with as_refusal(path):
        if path.exists():
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"cannot write {path}: it is the input; choose another name")
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"cannot write {path}: it is not a writable file")
        elif not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        with scratch_beside(path.resolve()) as probe:
            probe.touch(exist_ok=False)


def keeps_types(path: Path | None) -> bool:
    """Whether the format tells numbers from text."""
    return path is not None and path.suffix.lower() != ".csv"


def write_table(frame: pl.DataFrame, path: Path) -> None:
    write_parts([frame.lazy()], path)


def write_parts(parts: Sequence[pl.LazyFrame], path: Path) -> None:
    """Write parts that have the same columns, holding few of them in memory at once."""
    suffix = path.suffix.lower()
    with replacing(path) as file:
        if suffix == ".parquet":
            pl.concat(parts, parallel=False).sink_parquet(file)
            return
        for position, frame in enumerate(part.collect() for part in parts):
            if suffix == ".csv":
                file.write(as_csv(frame, header=position == 0))
                continue
            # polars has no JSON for bytes.
            binary = [as_text(cells) for cells in frame if cells.dtype == pl.Binary]
            records = frame.with_columns(binary).write_json()[1:-1]
            file.write(f"{',' if position else '['}{records}".encode())
        file.write(b"]" if suffix == ".json" else b"")


def as_csv(frame: pl.DataFrame, header: bool) -> memoryview:
    _inert(frame).write_csv(buffer := io.BytesIO(), include_header=header)
    return buffer.getbuffer()


def _inert(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    names = unique_names(_guarded(pl.Series(frame.columns)).to_list())
    columns = [cells if cells.dtype.is_numeric() else _guarded(as_text(cells)) for cells in frame]
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _guarded(texts: pl.Series) -> pl.Series:
    # Most columns have none of these anywhere, and one long search is quicker than many short.
    if not texts.str.join("").str.contains(rf"[{_SIGNS}\t\r]").any():
        return texts
    if (rows := texts.str.contains(_SUSPECT).arg_true()).is_empty():
        return texts
    piece = pl.element()
    runs = piece.str.contains(_FORMULA) & ~piece.str.contains(_HARMLESS)
    guarded = pl.when(runs).then("'" + piece).otherwise(piece)
    found = texts.gather(rows).str.extract_all(_PIECE).list.eval(guarded).list.join("")
    return texts.clone().scatter(rows, found.str.replace(r"^[\t\r]", "'${0}"))
