"""What `Smiles.calibrate` returns."""

import os
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxfd._calibration.parameters import named_values
from jaxfd._calibration.result import Fit
from jaxfd._chain_fits.fitting import FittedRows
from jaxfd._files.chains.result import Chain
from jaxfd._files.saved_model import save_model
from jaxfd._files.writer import check_output
from jaxfd._inputs.tabular import Columns
from jaxfd._market_data.rows import OptionRows
from jaxfd._models.stochastic_local_vol import StochasticLocalVol

REPORT_EXTENSIONS = (".html", ".htm")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainFit(OptionRows, Fit):
    """A `Fit` to a chain. Price with its `model` in its `market`.

    Its table has a row for every option of the chain: the model's price and vol if the option is
    live, and a `status` that says whether it was fitted. `quotes`, `values` and `residuals` cover
    those that were.
    """

    _rows: FittedRows
    _smiles: Any = field(repr=False)

    def _origin(self) -> tuple[Chain, Any]:
        return self._smiles._origin()

    def _columns(self) -> Columns:
        rows, quoted = self._rows, self._rows.chain
        return quoted.labels | {
            "expiry": quoted.expiry,
            "time_to_expiry": quoted.time,
            **{name: getattr(quoted, name) for name in ("strike", "kind", "bid", "ask")},
            "model_price": rows.model_price,
            "forward": quoted.forward,
            "iv": quoted.iv,
            "model_iv": rows.model_iv,
            "status": rows.status,
        }

    def _parameters(self) -> pl.DataFrame:
        """Single parameters by name, or else the vol at the spot in each period."""
        if isinstance(self.model, StochasticLocalVol):
            return pl.DataFrame([named_values(self.model.heston)])
        if not np.size(times := getattr(self.model, "times", np.zeros(0))):
            return pl.DataFrame([named_values(self.model)])
        vols = self.model.local_vol(self.market.spot, times * (1 - 1e-9))
        return pl.DataFrame({"until": times, "local_vol_at_spot": np.asarray(vols)})

    def summary(self) -> str:
        """How the search ended, the share of prices inside their bands, and the vols' misses."""
        return "\n".join(self._rows.summary())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, its market, its date and its underlying as JSON, for `load_model`."""
        check_output(target := Path(path).expanduser(), self._smiles._sources, (".json",))
        date, underlying = self._rows.chain.date, self._smiles._underlying
        save_model(target, self.model, self.market, date=date, underlying=underlying)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, with the smiles, the residuals and the surface."""
        # Importing matplotlib takes most of a second.
        from jaxfd._plots.report import write_report

        sources = self._smiles._sources
        check_output(target := Path(path).expanduser(), sources, REPORT_EXTENSIONS)
        write_report(
            target, self._rows, sources[0].name if sources else "a chain", self._smiles.notes
        )

    def __repr__(self) -> str:
        return f"ChainFit({self._rows.name}, {self._rows.used.sum():,} quotes: {self.message})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>{self._parameters()._repr_html_()}"
