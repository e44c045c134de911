"""Numbers as people write them: decimal commas, digit groups, currencies and percents."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfd._files.errors import InputError, flag, quoted
from jaxfd._files.names import CURRENCIES
from jaxfd._files.table import Table, as_text

_NO_VALUE = r"(?i)^(-+|n/?a|n\.a\.|nan|null|none|<na>|#n/a.*)$"
_CURRENCY = rf"(?i)(us|r|a|c|hk)?\p{{Sc}}|\b({CURRENCIES})\b\.?"
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}
# 1.234 and 1,234 are each a thousand and more in one convention, and about one in the other.
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_EVIDENCE_ROWS = 20_000


class Numbers(NamedTuple):
    """A column of floats, NaN where a cell is `absent` (empty, `-`, `N/A`) or `unreadable`."""

    values: np.ndarray
    absent: np.ndarray
    # Written with a percent sign, and already divided by 100.
    percent: np.ndarray

    @property
    def unreadable(self) -> np.ndarray:
        return np.isnan(self.values) & ~self.absent


def parse_numbers(
    table: Table, cells: pl.Series, *, percent: bool = False, mark: str | None = None
) -> Numbers:
    """Read cells of `table`. A percent sign is unreadable unless `percent` allows it."""
    no = np.zeros(len(cells), dtype=bool)
    if cells.dtype.is_numeric():
        values = cells.cast(pl.Float64).to_numpy()
        return Numbers(_finite(values), np.isnan(values), no)

    cells = as_text(cells)
    values = cells.cast(pl.Float64, strict=False).to_numpy()
    absent, signed = cells.is_null().to_numpy(), no
    plain = np.array_equal(np.isnan(values), absent)
    if not plain:
        cells = cells.str.normalize("NFKC").str.replace_all("[\u2212\u2010-\u2015]", "-")
        absent = cells.str.contains(_NO_VALUE).fill_null(True).to_numpy()
        cells = _without_dress(cells)
        if percent:
            signed = cells.str.ends_with("%").fill_null(False).to_numpy()
            cells = cells.str.strip_suffix("%").str.strip_chars()

    mark = mark or table.settings.decimal or _column_mark(table, cells, plain)
    if mark == "comma":
        table.notes.add("numbers are read with a decimal comma")
    if mark == "comma" or not plain:
        values = _with_mark(cells, mark)
    return Numbers(_finite(np.where(signed, values / 100, values)), absent, signed)


def parse_number(text: str) -> tuple[float, bool]:
    """A number typed in a flag (NaN if it is none), and whether it had a percent sign."""
    text = text.strip().replace("\u2212", "-")
    signed = text.endswith("%")
    value = _finite(_with_mark(pl.Series([text.removesuffix("%").strip()]), "point"))[0]
    return float(value / 100 if signed else value), signed


def given_positive(keyword: str, value: float | str, example: float) -> float:
    number, percent = parse_number(str(value))
    if percent or not number > 0:
        raise InputError(
            f"{keyword} is {quoted(value)}; it must be a positive number like {example}"
        )
    return number


def table_mark(table: Table) -> str | None:
    """The decimal mark of the table as a whole, if the user or any cell tells."""
    if table.settings.decimal:
        return table.settings.decimal
    sample = table.frame.head(_EVIDENCE_ROWS)
    texts = [column.rename("") for column in sample if column.dtype == pl.String]
    if not texts:
        return None
    items = pl.concat(texts).str.split(";").explode()
    return _evident_mark(_without_dress(items).str.strip_suffix("%"))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _without_dress(cells: pl.Series) -> pl.Series:
    """Remove currencies, and move an accountant's minus (brackets, or trailing) to the front."""
    return (
        cells.str.replace(_CURRENCY, "")
        .str.strip_chars()
        .str.replace(r"^\((.+)\)$", "-${1}")
        .str.replace(r"^(\d.*)-$", "-${1}")
        .str.replace(r"^([-+])\s+", "${1}")
    )


def _pattern(mark: str) -> str:
    point, group = _MARKS[mark]
    group = f"[{group} '\u2019]"
    # Groups are of three digits, or in India of two before the last three.
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[-+]?{whole}({point}\d*)?([eE][-+]?\d+)?$"


def _evident_mark(cells: pl.Series) -> str | None:
    point, comma = cells.str.contains(_pattern("point")), cells.str.contains(_pattern("comma"))
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return None if lead == 0 else "point" if lead > 0 else "comma"


def _column_mark(table: Table, cells: pl.Series, plain: bool) -> str:
    """The decimal mark of `cells`, which may all be `plain` floats."""
    if plain:
        # No plain float can speak for a decimal comma, so the first few may settle a long column.
        if mark := _evident_mark(cells.head(_EVIDENCE_ROWS // 100)):
            return mark
        cells = cells.filter(cells.str.contains(".", literal=True))
    if mark := _evident_mark(cells):
        return mark
    doubtful = cells.filter(cells.str.contains(_EITHER_WAY))
    if doubtful.is_empty():
        return "point"
    if mark := table_mark(table):
        return mark
    # Where the comma is the decimal mark, it does not also separate the cells.
    if table.separator == "," and not doubtful.str.contains(",").any():
        return "point"
    raise InputError(
        f"{quoted(doubtful[0])} in column {quoted(cells.name)} may have a decimal mark or a "
        f"digit group; say which mark is the decimal one with {flag('decimal', 'point|comma')}"
    )


def _with_mark(cells: pl.Series, mark: str) -> np.ndarray:
    digits = cells.str.replace_all(f"[{_MARKS[mark][1]} '\u2019]", "").str.replace(",", ".")
    # What does not fit the convention is still read if it is a plain float, like 0.25.
    fits = cells.str.contains(_pattern(mark)).fill_null(False)
    return digits.zip_with(fits, cells).cast(pl.Float64, strict=False).to_numpy()
