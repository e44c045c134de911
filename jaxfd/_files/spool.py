"""Results that come a part at a time, and become one table only when all have."""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import BufferedWriter
from pathlib import Path
from typing import Any

import polars as pl

from jaxfd._files.atomic import as_refusal, replacing
from jaxfd._files.writer import as_csv, keeps_types, write_parts
from jaxfd._scratch import scratch_beside

# A column of text becomes the last of these that any of its parts needs.
_WIDENING = (pl.Null, pl.Int64, pl.Float64, pl.String)

Add = Callable[[pl.DataFrame, Mapping[str, Any], bool], None]
"""It takes a part, the types that its columns of text need, and whether it is the last."""


def alike(parts: Sequence[pl.LazyFrame], types: Sequence[Mapping[str, Any]]) -> list[pl.LazyFrame]:
    """The parts with the same columns, and text as numbers where the `types` of all allow it."""
    names = {name for each in types for name in each}
    widest = {x: max((each.get(x, pl.Null) for each in types), key=_WIDENING.index) for x in names}
    numeric: Any = {name: x for name, x in widest.items() if x in (pl.Int64, pl.Float64)}
    blank = pl.LazyFrame(schema=pl.concat(parts, how="diagonal").collect_schema())
    return [pl.concat([blank, part], how="diagonal").cast(numeric) for part in parts]


@contextlib.contextmanager
def _scratch_folder(path: Path) -> Iterator[Path]:
    with scratch_beside(path.resolve()) as folder:
        folder.mkdir(mode=0o700)
        yield folder


class Stream:
    """CSV has no types to settle, so each part is written as it comes."""

    def __init__(self, file: BufferedWriter) -> None:
        self._file, self._blank = file, pl.DataFrame()

    def add(self, frame: pl.DataFrame, types: Mapping[str, Any], last: bool) -> None:
        frame, before = pl.concat([self._blank, frame], how="diagonal"), self._blank.width
        self._blank = frame.clear()
        if 0 < before < frame.width:
            self._widen(before)
        self._file.write(as_csv(frame, header=not before))

    def _widen(self, before: int) -> None:
        """Write the rows so far again, with the columns that a later part has brought."""
        self._file.flush()
        with _scratch_folder(path := Path(self._file.name)) as folder:
            copy, names = shutil.copy(path, Path(folder, "rows")), self._blank.columns
            self._file.seek(0)
            self._file.truncate()
            self._file.write(as_csv(self._blank, header=True))
            schema = dict.fromkeys(names[:before], pl.String)
            rows = pl.scan_csv(copy, has_header=False, schema=schema, glob=False).slice(1)
            empty = (pl.lit(None, pl.String).alias(name) for name in names[before:])
            for batch in rows.with_columns(empty).collect_batches():
                self._file.write(batch.write_csv(include_header=False).encode())


class Spool:
    """The parts wait on disk until all their types are known."""

    def __init__(self, path: Path, stack: contextlib.ExitStack) -> None:
        self._path, self._stack = path, stack
        self._parts: list[pl.LazyFrame] = []
        self._types: list[Mapping[str, Any]] = []
        self._folder: Path | None = None

    def add(self, frame: pl.DataFrame, types: Mapping[str, Any], last: bool) -> None:
        """Keep a part. `types` says what its columns of text could be without loss."""
        self._types.append(types)
        if last:
            self._parts.append(frame.lazy())
            return
        with as_refusal(self._path):
            if self._folder is None:
                self._folder = self._stack.enter_context(_scratch_folder(self._path))
            frame.write_parquet(kept := self._folder / str(len(self._parts)), compression="lz4")
        self._parts.append(pl.scan_parquet(kept, glob=False, hive_partitioning=False))

    def write(self) -> None:
        write_parts(alike(self._parts, self._types), self._path)


@contextlib.contextmanager
def _behind(add: Add) -> Iterator[Add]:
    """Each part is written while the next is priced. An error in that comes one part late."""
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: None)

        def later(frame: pl.DataFrame, types: Mapping[str, Any], last: bool) -> None:
            nonlocal writing
            writing.result()
            writing = pool.submit(add, frame, types, last)

        yield later
        writing.result()


@contextlib.contextmanager
def spooled(path: Path) -> Iterator[Add]:
    """A way to add parts. Their table appears at the end, unless there is an error."""
    with contextlib.ExitStack() as stack:
        parts = (
            Spool(path, stack)
            if keeps_types(path)
            else Stream(stack.enter_context(replacing(path)))
        )
        with _behind(parts.add) as add:
            yield add
        if isinstance(parts, Spool):
            parts.write()
