"""The totals of a book that has quantities."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jaxfd._files.books.book import Book
from jaxfd._files.errors import counted
from jaxfd._files.statuses import OK
from jaxfd._portfolio.figures import GREEKS

_MOST_SHOWN = 50


@dataclass
class BookTotals:
    """For each underlying, the sum of each figure times the units held."""

    sums: list[pl.DataFrame] = field(default_factory=list)
    left_out: int = 0

    def add(self, book: Book, results: pl.DataFrame, figures: list[str]) -> None:
        if book.quantity is None or book.underlying is None:
            return
        counts = (results["status"] == OK).to_numpy() & np.isfinite(book.quantity)
        self.left_out += int((~counts & (book.quantity != 0)).sum())
        held = results.select(
            pl.col(x) * pl.Series(book.quantity) for x in figures if x in ("price", *GREEKS)
        )
        names = pl.Series("underlying", book.underlying.tolist(), pl.String)
        self.sums.append(_summed(held.with_columns(names).filter(counts)))

    def lines(self) -> list[str]:
        if not self.sums:
            return []
        totals = _summed(pl.concat(self.sums)).rename({"price": "value"})
        lacking = f", without {counted(self.left_out, 'row')} lacking a price or a quantity"
        lines = [f"totals by quantity and multiplier{lacking * (self.left_out > 0)}:"]
        for row in totals.head(_MOST_SHOWN).iter_rows(named=True):
            name = row.pop("underlying") or "all rows"
            lines.append(
                f"  {name}: {', '.join(f'{k} {x:.8g}' for k, x in row.items() if x is not None)}"
            )
        more = totals.height - _MOST_SHOWN
        return lines + [f"  and {more:,} more underlyings"] * (more > 0)


def _summed(frame: pl.DataFrame) -> pl.DataFrame:
    """A figure that no row has, as rows on several assets have no one delta, has no total."""
    figures = pl.exclude("underlying")
    sums = pl.when(figures.count() > 0).then(figures.sum())
    return frame.group_by("underlying", maintain_order=True).agg(sums)
