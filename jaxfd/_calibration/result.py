"""What `calibrate` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxfd._calibration.asking.askable import Askable
from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.parameters import Parameters
from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._methods.base import Method


class FitSettings(NamedTuple):
    """How a fit was made, beyond its quotes and market. Its derivatives need this.

    Attributes:
        at_minimum: Whether the search went on to the very minimum, and not just until the quotes
            were met.
    """

    parameters: Parameters
    method: Method | None = None
    robust: Any = None
    penalty: Callable[[Any], Any] | None = None
    at_minimum: bool = True


class Joined(NamedTuple):
    """The same for a stochastic local vol, which comes from two fits.

    Attributes:
        rows: The place of each of Heston's quotes among the surface's.
        mixing: The share of Heston's vol of vol that is kept.
    """

    surface: "Fit"
    heston: "Fit"
    rows: np.ndarray
    mixing: float


@dataclass(frozen=True, eq=False)
class Fit(Tabular, Askable):
    """A fitted model, and how well it fits. It gives its implied vols, and Greeks to hedge with.

    Attributes:
        model: The model with the lowest loss found, of the same type as the start.
        converged: Whether that is a minimum. It may be a local one.
        message: How the search ended and, if it did not converge, what to change; then `doubts`.
        loss: The weighted sum of squared errors, penalties included.
        values: The model's vols for vol quotes, and otherwise its prices, shaped like the batch.
        residuals: `values` minus the quotes, unweighted. For a band: the price minus the ask
            above it, the price minus the bid below it, and zero inside.
        history: The lowest loss at the start and after each step.
        others: The fits from any other starts, best first.
        doubts: Which parameters are extreme, or not determined by the quotes.
        quotes, market: What it was fitted to, and in.
    """

    model: Any
    converged: bool
    message: str
    loss: float
    values: np.ndarray = field(repr=False)
    residuals: np.ndarray = field(repr=False)
    history: np.ndarray = field(repr=False)
    others: tuple["Fit", ...] = field(default=(), repr=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)
    quotes: Any = field(default=None, repr=False)
    market: Any = field(default=None, repr=False)
    _terms: FitSettings | Joined | None = field(default=None, repr=False, kw_only=True)

    def _calendar(self) -> Calendar:
        return Calendar.undated([] if self.quotes is None else self.quotes.contract.expiry)

    def _quoted_columns(self) -> Columns:
        contract = getattr(self.quotes, "contract", None)
        terms = {name: getattr(contract, name, None) for name in ("expiry", "strike", "kind")}
        quoted = {name: getattr(self.quotes, name, None) for name in ("vol", "price", "bid", "ask")}
        return terms | quoted

    def _columns(self) -> Columns:
        """A row for each quote."""
        return self._quoted_columns() | {"value": self.values, "residual": self.residuals}
