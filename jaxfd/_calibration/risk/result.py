"""What `quote_risk` returns, and its buckets."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfd._calibration.result import Fit
from jaxfd._contracts.released import shape_of
from jaxfd._inputs.conversions import DAYS_PER_YEAR, as_series
from jaxfd._inputs.fields import INCREASING, Leaf
from jaxfd._inputs.tabular import Columns, Tabular, polars_frame
from jaxfd._markets.market import Market

if TYPE_CHECKING:
    import polars as pl

_EXPIRIES = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0])
_MONEYNESS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2, 1.3, 1.5])


def _nodes(name: str, given: Any, usual: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Those given, or as many of the usual ones as the values need."""
    if given is None:
        first, last = np.searchsorted(usual, [values.min() * 1.02, values.max() * 0.98])
        return usual[min(max(first - 1, 0), last) : last + 1] if first < len(usual) else usual[-1:]
    Leaf(name, nodes := np.asarray(as_series(name, given)), INCREASING).check()
    if nodes.ndim != 1 or not nodes.size:
        raise ValueError(f"{name} must be a list of one or more, got shape {nodes.shape}")
    return nodes


def tenor_of(years: float) -> str:
    for unit, length in (("Y", 1.0), ("M", 1 / 12), ("W", 1 / 52)):
        if years >= length and abs(years / length - round(years / length)) < 0.02:
            return f"{round(years / length)}{unit}"
    return f"{round(DAYS_PER_YEAR * years, 1):g}D"


def _shares(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(values, nodes, row) for row in np.eye(len(nodes))])


@dataclass(frozen=True, eq=False)
class QuoteRisk(Tabular):
    """A book's value, and its slopes with the model refitted. Its table has a row for each quote.

    Attributes:
        value: The sum of each quantity times its price.
        quotes: The slope in each quote (a vol, a price or a mid), shaped like the quotes.
        vega: The same per unit of each quote's implied vol, so 0.01 of it is per vol point. It is
            NaN for a quote that has no vol, under the model either.
        market: A `Market` of slopes, with the quotes' implied vols held at their strikes. Its
            curves and dividends keep their `times`.
    """

    value: float
    quotes: np.ndarray = field(repr=False)
    vega: np.ndarray = field(repr=False)
    market: Market
    _fit: Fit = field(repr=False)

    def _columns(self) -> Columns:
        quoted = self._fit._quoted_columns()
        return quoted | {"risk": self.quotes, "vega": self.vega}

    def _bucketed(self, expiries: Any, moneyness: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        contract, spot = self._fit.quotes.contract, self._fit.market.spot
        if (level := shape_of(contract).level()) is None or np.isnan(self.vega).all():
            raise ValueError("buckets need quotes that have a strike and an implied vol")
        times, levels, vega = map(
            np.ravel, np.broadcast_arrays(contract.expiry, level / spot, self.vega)
        )
        rows = _nodes("expiries, in years", expiries, _EXPIRIES, times)
        columns = _nodes("moneyness", moneyness, _MONEYNESS, levels)
        return (
            rows,
            columns,
            (_shares(rows, times) * np.nan_to_num(vega)) @ _shares(columns, levels).T,
        )

    def buckets(
        self, expiries: Any = None, moneyness: Any = None, *, wide: bool = False
    ) -> "pl.DataFrame":
        """The vega by `expiry` and `moneyness`, as a polars frame that sums to the whole.

        Each quote's is shared between the nearest buckets on each axis, in proportion.

        Args:
            expiries: The buckets' rising centres, in years. By default, from a week to ten years.
            moneyness: The same for the strike over the spot. By default, from 0.5 to 1.5.
            wide: Whether to give a row for each `tenor`, such as `"3M"`, and a column for each
                moneyness, such as `"95%"`, in place of a row for each bucket.
        """
        rows, columns, vega = self._bucketed(expiries, moneyness)
        if wide:
            by_strike = {f"{100 * x:.12g}%": each for x, each in zip(columns, vega.T, strict=True)}
            return polars_frame({"tenor": np.array(list(map(tenor_of, rows))), **by_strike})
        table = np.broadcast_arrays(rows[:, None], columns, vega)
        return polars_frame(dict(zip(("expiry", "moneyness", "vega"), table, strict=True)))
