"""Tables with a row for each option of a chain, beside the frame that the chain came from."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from jaxfd._files import frames
from jaxfd._files.chains.result import Chain
from jaxfd._files.names import unused_name
from jaxfd._files.outline import unique_names
from jaxfd._inputs.tabular import Tabular

if TYPE_CHECKING:
    import pandas as pd

# The table's columns of these names are the frame's own, as they were read.
_READ = {"symbol", "root", "expiry", "time_to_expiry", "strike", "kind", "bid", "ask"}


class OptionRows(Tabular):
    """If the chain was a frame, its other columns follow, and a pandas frame's index is kept."""

    def _origin(self) -> tuple[Chain, Any]:
        """The chain, and its frame or `None`."""
        raise NotImplementedError

    def _carried(self, taken: list[str]) -> tuple[Any, dict[str, str]]:
        """The frame's row for each option, and new names for its columns that are `taken`."""
        chain, frame = self._origin()
        if frame is None:
            return None, {}
        rows = (
            np.strings.rpartition(chain.source, np.array(" ", chain.source.dtype))[2].astype(int)
            - 1
        )
        names = {*taken, *frame.columns}
        renamed = {x: unused_name(f"input_{x}", names) for x in taken if x not in _READ}
        kept = [k for k, name in enumerate(frame.columns) if name not in _READ & {*taken}]
        own = frame[rows, kept] if isinstance(frame, pl.DataFrame) else frame.iloc[rows, kept]
        return own, {old: new for old, new in renamed.items() if old in frame.columns}

    def to_polars(self) -> pl.DataFrame:
        table = super().to_polars()
        own, renamed = self._carried(table.columns)
        columns = [] if own is None or not own.shape[1] else frames.from_frame(own)
        names = unique_names([*table.columns, *(renamed.get(name, name) for name, _ in columns)])
        return table.hstack(
            [x.alias(name) for (_, x), name in zip(columns, names[table.width :], strict=True)]
        )

    def to_pandas(self, index: Any = None) -> "pd.DataFrame":
        import pandas as pd

        table = super().to_pandas()
        own, renamed = self._carried(list(table.columns))
        if isinstance(own, pl.DataFrame):
            own = pd.DataFrame({cells.name: cells.to_numpy() for cells in own}, index=table.index)
        if own is not None:
            index = own.index if index is None else index
            table = pd.concat([table, own.rename(columns=renamed).reset_index(drop=True)], axis=1)
        return table if index is None else table.set_axis(index)
