"""Results that come a part at a time, and become one table only when all have."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from jaxfd._files.atomic import as_refusal
from jaxfd._files.writer import write_parts

# A column of text becomes the last of these that any of its parts needs.
_WIDENING = (pl.Null, pl.Int64, pl.Float64, pl.String)


def alike(parts: Sequence[pl.LazyFrame], types: Sequence[Mapping[str, Any]]) -> list[pl.LazyFrame]:
    """The parts with the same columns, and text as numbers where the `types` of all allow it."""
    names = {name for each in types for name in each}
    widest = {x: max((each.get(x, pl.Null) for each in types), key=_WIDENING.index) for x in names}
    numeric: Any = {name: x for name, x in widest.items() if x in (pl.Int64, pl.Float64)}
    blank = pl.LazyFrame(schema=pl.concat(parts, how="diagonal").collect_schema())
    return [pl.concat([blank, part], how="diagonal").cast(numeric) for part in parts]


class Spool:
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
                scratch = tempfile.TemporaryDirectory(
                    prefix=".jaxfd-", dir=self._path.resolve().parent
                )
                self._folder = Path(self._stack.enter_context(scratch))
            frame.write_parquet(kept := self._folder / str(len(self._parts)), compression="lz4")
        self._parts.append(pl.scan_parquet(kept, glob=False, hive_partitioning=False))

    def write(self) -> None:
        write_parts(alike(self._parts, self._types), self._path)


@contextlib.contextmanager
def spooled(path: Path) -> Iterator[Spool]:
    """A spool whose table is written at the end, unless there is an error."""
    with contextlib.ExitStack() as stack:
        yield (spool := Spool(path, stack))
        spool.write()
