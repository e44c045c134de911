"""A table as every reader sees it: named columns, and where each row came from."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from jaxfd._files.errors import InputError, Notes, listed, quoted
from jaxfd._files.names import says_percent
from jaxfd._files.settings import TableSettings
from jaxfd._inputs.spellings import words


@dataclass(frozen=True, kw_only=True)
class Table:
    """Cells are trimmed text (null when empty), or keep their type if the source had types."""

    frame: pl.DataFrame
    # The header as written, by column: the frame's own names are made unique.
    headers: dict[str, str]
    lines: np.ndarray
    # Rows with more cells than the header, whose values may stand in the wrong columns.
    overlong: np.ndarray
    settings: TableSettings
    notes: Notes
    sheet: str | None = None
    # The name of its file within an archive.
    member: str = ""
    separator: str | None = None
    # Whether its workbook counts dates from 1904, and not from 1900.
    from_1904: bool = False
    titles: list[list[str]] = field(default_factory=list)
    footers: list[list[str]] = field(default_factory=list)
    # What the rows between the header and the data say of each column.
    units: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.frame.height

    def places(self) -> pl.Series:
        """Where a person would look for each row."""
        prefix = "line " if self.separator else "row "
        if self.sheet is not None:
            prefix = f"sheet {self.sheet} row "
        return prefix + pl.Series(self.lines).cast(pl.String)

    def text(self, column: str) -> pl.Series:
        return as_text(self.frame[column])

    def in_percent(self, column: str) -> bool:
        return says_percent(f"{self.headers[column]} {self.units.get(column, '')}")

    def with_columns(self, *columns: pl.Series) -> "Table":
        """With these added, or put in the place of those of their names."""
        headers = {cells.name: cells.name for cells in columns} | self.headers
        frame = self.frame.with_columns(columns)
        return replace(self, frame=frame, headers={name: headers[name] for name in frame.columns})

    def mapped_columns(self, roles: list[str]) -> dict[str, str | None]:
        """The user's choice of column for each role; `None` where they said there is none."""
        if unknown := [role for role in self.settings.columns if role not in roles]:
            raise InputError(
                f"no column can play the role {quoted(unknown[0])}; "
                f"the roles are {', '.join(roles)}"
            )
        return {
            role: self._column_named(name) if name else None
            for role, name in self.settings.columns.items()
        }

    def _column_named(self, name: str) -> str:
        if name in self.headers:
            return name
        for column in self.headers:
            if words(column) == words(name):
                return column
        raise InputError(
            f"there is no column {quoted(name)}; there are {listed(self.frame.columns, 40)}"
        )


def joined(tables: list[Table]) -> Table:
    """Tables of text as one, with columns matched by name."""
    return replace(
        tables[0],
        frame=pl.concat([table.frame for table in tables], how="diagonal"),
        headers={name: x for table in tables for name, x in table.headers.items()},
        lines=np.concatenate([table.lines for table in tables]),
        overlong=np.concatenate([table.overlong for table in tables]),
    )


def in_days(durations: pl.Series) -> pl.Series:
    return durations.dt.total_microseconds() / 86_400e6


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as text, with lists separated by semicolons, and durations as `30.5d`."""
    if cells.dtype == pl.String:
        return cells
    if cells.dtype == pl.Duration:
        return in_days(cells).cast(pl.String) + "d"
    if isinstance(cells.dtype, pl.Array):
        cells = cells.arr.to_list()
    try:
        if isinstance(cells.dtype, pl.List):
            items = cells.cast(pl.List(pl.String)).list.eval(pl.element().fill_null("null"))
            return items.list.join(";").replace("", None)
        if not cells.dtype.is_nested():
            return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        pass
    spelled = [None if cell is None else str(cell) for cell in cells.to_list()]
    return pl.Series(cells.name, spelled, dtype=pl.String)


def trimmed(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().replace("", None)
