"""What `read_history` returns."""

from dataclasses import dataclass

import numpy as np

from jaxfd._inputs.tabular import Columns, Tabular


@dataclass(frozen=True, eq=False)
class History(Tabular):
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

    def _columns(self) -> Columns:
        return {"date": self.dates, "price": self.prices}
