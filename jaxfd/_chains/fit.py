"""What `Smiles.calibrate` returns."""

import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.parameters import named_values
from jaxfd._calibration.result import Fit
from jaxfd._calibration.saved import save_fit
from jaxfd._calibration.surface.extremes import extreme_vols
from jaxfd._calibration.surface.premiums import surface_prices
from jaxfd._chains.fitting.by_name import SURFACES
from jaxfd._chains.fitting.selection import IN_THE_WINGS
from jaxfd._chains.plausibility import MISREADINGS, Doubt, report
from jaxfd._chains.rows import OptionRows
from jaxfd._chains.table import ChainVols
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import Notes
from jaxfd._files.statuses import OK
from jaxfd._files.writer import check_output
from jaxfd._inputs.tabular import Columns
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.stochastic_local_vol import StochasticLocalVol
from jaxfd._verbs.doubts import warn
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price_with_errors, unrefined_price

REPORT_EXTENSIONS = (".html", ".htm")

# Of the quotes that are used or at odds with the others, a sound fit uses at least this share.
_LEAST_USED = 1 / 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainFit(OptionRows, Fit):
    """A `Fit` to a chain. Price with its `model` in its `market`.

    Its table has a row for every option of the chain: the model's price and vol if the option is
    live, and a `status` that says whether it was fitted. `quotes`, `values` and `residuals` cover
    those that were.
    """

    _smiles: Any
    _name: str
    _status: np.ndarray

    def __post_init__(self) -> None:
        """Raise `InputError` if the fit is implausible, unless the user has accepted that."""
        report(self._implausibilities(), self._smiles._accepts_implausible, notes := Notes())
        vars(self)["_notes"] = notes.all()

    # These arrays have an element for each option of the chain.

    @property
    def _vols(self) -> ChainVols:
        return self._smiles._quoted

    @property
    def _used(self) -> np.ndarray:
        return self._status == OK

    @functools.cached_property
    def _fitted_price(self) -> np.ndarray:
        """The model's price in the rows that were fitted, and NaN in the rest."""
        prices, values = np.full(len(self._status), np.nan), self.values
        if self.quotes.vol is not None:
            flat = BlackScholes(np.nan_to_num(values))
            priced = unrefined_price(self._vols.contract(self._used), self._vols.market, flat)
            values = np.asarray(priced) + 0 * values
        prices[self._used] = values
        return prices

    @functools.cached_property
    def _fitted_iv(self) -> np.ndarray:
        return self._implied_vols(self._fitted_price)

    @property
    def _inside(self) -> np.ndarray:
        chain = self._vols.chain
        return (self._fitted_price >= chain.bid) & (self._fitted_price <= chain.ask)

    @functools.cached_property
    def _model_figures(self) -> Columns:
        """The model's price and vol for every option that has a forward, fitted or not."""
        prices, live = np.full(len(self._status), np.nan), np.isfinite(self._vols.forward)
        model, contract = self.model._europeans_model(), self._vols.contract(live)
        if self._name in SURFACES:
            prices[live] = surface_prices(contract, self.market, model)
        else:
            prices[live] = (found := price_with_errors(contract, self.market, model)).price
            warn(found, contract, model, None)
        return {"price": prices, "iv": self._implied_vols(prices)}

    def _implied_vols(self, prices: np.ndarray) -> np.ndarray:
        """In the chain's own market, so that they compare with its vols."""
        vols, rows = np.full(len(prices), np.nan), np.isfinite(prices)
        vols[rows] = implied_vol(prices[rows], self._vols.contract(rows), self._vols.market).vol
        return vols

    def _implausibilities(self) -> Iterator[Doubt]:
        """Signs that the fit says nothing of its chain, as one to a misread file mostly does."""
        table, status = self._vols, self._status
        # Deep in the money a sound mid is often too low for any vol. Its ask then still has one.
        no_vol = np.isnan(table.iv_bid) & np.isnan(table.iv_ask)
        at_odds = (np.isin(status, ("too low", "too high")) & no_vol) | (status == IN_THE_WINGS)
        used, lost = int(self._used.sum()), int(at_odds.sum())
        if used < _LEAST_USED * (used + lost):
            yield f"the fit can use only {used:,} of {used + lost:,} quotes", MISREADINGS
        # A locked quote cannot be met, and a fit that has not converged says so already.
        spread = self._used & (table.chain.ask > table.chain.bid)
        if self.converged and spread.any() and not self._inside[spread].any():
            simple = f"{self._name} is too simple a model for these quotes: try local-vol"
            yield f"the fit meets none of its {spread.sum():,} quotes", [simple, *MISREADINGS]

    def _origin(self) -> tuple[Chain, Any]:
        return self._smiles._origin()

    def _calendar(self) -> Calendar:
        fitted = np.unique(self._vols.chain.time_to_expiry[self._used])
        return self._smiles._calendar.of_expiries(fitted)

    def _columns(self) -> Columns:
        table, terms = self._vols, ("time_to_expiry", "strike", "kind", "bid", "ask")
        return table.labels | {
            "expiry": table.expiry,
            **{name: getattr(table.chain, name) for name in terms},
            "model_price": self._model_figures["price"],
            "forward": table.forward,
            "iv": table.iv,
            "model_iv": self._model_figures["iv"],
            "status": self._status,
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
        """How the search ended, how well the quotes are met, and where local vols are extreme."""
        used, banded = self._used, self._used & self._vols.banded
        lines = [f"fitted {self._name} to {used.sum():,} of {len(used):,} options: {self.message}"]
        if banded.any():
            share = self._inside[banded].mean()
            lines.append(f"{share:.1%} of the prices are inside the bid and ask")
        misses = 100 * np.abs(self._fitted_iv - self._vols.iv)
        if (known := misses[np.isfinite(misses)]).size:
            lines.append(
                f"the vols miss by {known.mean():.3g} points on average and {known.max():.3g} at "
                f"worst, with a sum of squares of {known @ known:.5g}"
            )
        if self._name in SURFACES:
            lines += extreme_vols(self.model._europeans_model())
        return "\n".join([*lines, *vars(self)["_notes"]])

    def _saveable(self) -> tuple[Any, Any]:
        return self, self._calendar()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, its market, date and underlying, and its quotes, for `load_model`."""
        check_output(target := Path(path).expanduser(), self._smiles._sources, (".json",))
        save_fit(target, self, self._smiles._underlying)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: notes, term structure, dividends and smiles."""
        # Importing matplotlib takes most of a second.
        from jaxfd._plots.report import write_report

        sources = self._smiles._sources
        check_output(target := Path(path).expanduser(), sources, REPORT_EXTENSIONS)
        write_report(target, self, sources[0].name if sources else "a chain")

    def __repr__(self) -> str:
        return f"ChainFit({self._name}, {self._used.sum():,} quotes: {self.message})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>{self._parameters()._repr_html_()}"
