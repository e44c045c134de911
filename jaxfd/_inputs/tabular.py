"""Results as tables. A table library is loaded only when one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Columns = dict[str, Any]
"""Arrays by name, which broadcast together. One that is `None` is left out."""

_ROWS_SHOWN = 20


def _cells(values: np.ndarray) -> Any:
    """One column, with `None` for empty text."""
    values = values.ravel()
    return [text or None for text in values.tolist()] if values.dtype.kind in "OUT" else values


def polars_frame(columns: Columns) -> "pl.DataFrame":
    """Arrays of one shape as columns, in which empty text and NaN are null."""
    import polars as pl

    return pl.DataFrame(
        pl.Series(name, _cells(x), pl.String if x.dtype.kind in "OUT" else None, nan_to_null=True)
        for name, x in columns.items()
    )


class Tabular:
    """A result with a row for each element of its batch, in the order of `ravel`."""

    def _columns(self) -> Columns:
        """By default, its fields."""
        return dict(vars(self))

    def _table(self) -> Columns:
        given = {name: np.asarray(x) for name, x in self._columns().items() if x is not None}
        return dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))

    def to_polars(self) -> "pl.DataFrame":
        """The result as a polars frame."""
        return polars_frame(self._table())

    def to_pandas(self, index: Any = None) -> "pd.DataFrame":
        """The result as a pandas frame, with this `index`, or else by place in the batch."""
        import pandas as pd

        table = self._table()
        if index is None and len(shape := next(iter(table.values())).shape) > 1:
            index = pd.MultiIndex.from_product(list(map(range, shape)))
        return pd.DataFrame({name: _cells(x) for name, x in table.items()}, index=index)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return self.to_pandas().to_html(max_rows=_ROWS_SHOWN, show_dimensions="truncate", na_rep="")
