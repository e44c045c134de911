"""A saved model, with what its file holds of the fit that made it."""

import datetime as dt
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxfd._calibration.asking.askable import Askable
from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.result import Fit, FitSettings, Joined
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files import saved_model
from jaxfd._files.saved_model import MODEL_TYPES, decoded, encoded, fields_of, numbers
from jaxfd._inputs.fields import INCREASING, POSITIVE, Leaf, leaves
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import own_market
from jaxfd._models.correlated import Correlated
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._models.stochastic_local_vol import StochasticLocalVol

_QUOTED = ("vol", "price", "bid", "ask", "weights")
_CONTRACT = ("strike", "expiry", "kind", "exercise")
_SEARCH = ("converged", "message", "doubts", "loss", "values", "frozen", "robust", "at_minimum")


@dataclass(frozen=True, eq=False)
class SavedModel(Askable):
    """What a model file holds. It answers the questions that a `Fit` does.

    Attributes:
        model: The model.
        market: The market it was fitted in.
        date: The day or moment from which their times count, if it was saved.
        underlying: The ticker of what the market is of, if it was saved.
    """

    model: Any
    market: Market
    date: dt.date | None
    underlying: str | None = None
    _fit: Fit | None = field(default=None, repr=False, kw_only=True)
    _expiries: Calendar | None = field(default=None, repr=False, kw_only=True)
    _assets: tuple["SavedModel", ...] = field(default=(), repr=False, kw_only=True)

    def _saveable(self) -> tuple[Any, Calendar] | None:
        return None if self._fit is None else (self._fit, self._calendar())

    def _calendar(self) -> Calendar:
        if self._expiries is not None:
            return self._expiries
        # A surface or a term structure has a period for each expiry, and two more for each event.
        model = self.model._europeans_model()
        times = model.times if isinstance(model, SplineLocalVol) else model.break_times()
        events = np.concatenate(model._event_periods())
        last = np.asarray(getattr(model, "times", times))[-1:]
        times = np.union1d(np.setdiff1d(times, events), last)
        return Calendar.undated(times, self.date)


def save_fit(path: os.PathLike[str], fit: Fit, underlying: str | None) -> None:
    """As `save_model`, for a fit to vanillas that named no method and no penalty."""
    record = fit_record(fit, calendar := fit._calendar())
    saved_model.write(path, fit.model, fit.market, calendar.now, underlying, record)


def fit_record(fit: Fit, calendar: Calendar) -> dict[str, Any]:
    """What a file holds of it, beside its model and its market."""
    terms = fit._terms
    record: dict[str, Any] = {
        "expiries": calendar.times.tolist(),
        "dates": [date and date.isoformat() for date in calendar.dates.tolist()],
        "exchange": calendar.exchange,
        "search": _search_record(terms.surface if isinstance(terms, Joined) else fit),
    }
    if isinstance(terms, Joined):
        record["heston"] = {
            "model": encoded(terms.heston.model),
            "rows": terms.rows.tolist(),
            "mixing": terms.mixing,
            "search": _search_record(terms.heston),
        }
    return record


def _search_record(fit: Fit) -> dict[str, Any]:
    terms, quotes = fit._terms, fit.quotes
    assert isinstance(terms, FitSettings)
    described = zip(leaves(fit.model), terms.parameters.positions, strict=True)
    return {
        **{name: np.asarray(getattr(quotes.contract, name)).tolist() for name in _CONTRACT},
        **{name: encoded(getattr(quotes, name)) for name in _QUOTED},
        "converged": bool(fit.converged),
        "message": fit.message,
        "doubts": list(fit.doubts),
        "loss": fit.loss if np.isfinite(fit.loss) else None,
        # JSON has no NaN, which is the value of a quote that has no vol under the model.
        "values": [x if np.isfinite(x) else None for x in fit.values.tolist()],
        "frozen": [leaf.name for leaf, free in described if not len(free)],
        "robust": encoded(terms.robust),
        "at_minimum": terms.at_minimum,
    }


def load_model(path: str | os.PathLike[str]) -> SavedModel:
    """Read a file that `save_model` or a chain's fit wrote. Nothing in it is run."""
    return saved_model.read(path, _saved)


def _saved(
    model: Any, market: Market, date: dt.date | None, underlying: str | None, record: Any
) -> SavedModel:
    if isinstance(model, Correlated) and market._is_of_several_assets:
        models, markets = model.models, market._assets()
        records = (
            [None] * len(models)
            if record is None
            else fields_of("fit", record, ["assets"])["assets"]
        )
        if not isinstance(records, list) or len({len(models), len(markets), len(records)}) > 1:
            raise ValueError(
                "its models, its markets and any fit.assets must have one for each asset"
            )
        each = zip(models, map(own_market, markets), records, strict=True)
        assets = tuple(_saved(its, own, date, None, fit) for its, own, fit in each)
        return SavedModel(model, market, date, underlying, _assets=assets)
    if record is None:
        return SavedModel(model, market, date, underlying)
    joined = isinstance(model, StochasticLocalVol)
    fields_of("fit", record, ["expiries", "dates", "exchange", "search", *["heston"] * joined])
    Leaf("fit.expiries", times := numbers("fit.expiries", record["expiries"]), INCREASING).check()
    dates = np.array(record["dates"], "datetime64[D]")
    if dates.shape != times.shape or not isinstance(record["exchange"], str | None):
        raise ValueError("fit must have a date or null for each expiry, and an exchange or null")
    fit = _search("fit.search", record["search"], model.surface if joined else model, market)
    if joined:
        part = fields_of("fit.heston", record["heston"], ["model", "rows", "mixing", "search"])
        start = decoded("model", part["model"], MODEL_TYPES)
        heston = _search("fit.heston.search", part["search"], start, market)
        rows = numbers("fit.heston.rows", part["rows"]).astype(int)
        if rows.shape != heston.values.shape or not np.all((rows >= 0) & (rows < fit.values.size)):
            raise ValueError("fit.heston.rows must place each of its quotes among the surface's")
        terms = Joined(fit, heston, rows, float(numbers("fit.heston.mixing", part["mixing"])))
        fit = replace(fit, model=model, _terms=terms)
    calendar = Calendar(times, dates, date, record["exchange"])
    return SavedModel(model, market, date, underlying, _fit=fit, _expiries=calendar)


def _search(place: str, record: Any, model: Any, market: Market) -> Fit:
    fields_of(place, record, [*_CONTRACT, *_QUOTED, *_SEARCH])

    def given(name: str) -> Any:
        return None if record[name] is None else numbers(f"{place}.{name}", record[name])

    contract = Vanilla(given("strike"), given("expiry"), record["kind"], record["exercise"])
    quotes = Quotes(contract, **{name: given(name) for name in _QUOTED})
    values, robust = np.array(record["values"], float), given("robust")
    if values.shape != quotes.shape:
        raise ValueError(f"{place}.values must have one for each quote")
    if robust is not None:
        Leaf(f"{place}.robust", np.broadcast_to(robust, values.shape), POSITIVE).check()
    converged, at_minimum = flags = record["converged"], record["at_minimum"]
    if not all(isinstance(flag, bool) for flag in flags):
        raise ValueError(f"{place}.converged and at_minimum must be true or false")
    terms = FitSettings(
        Parameters(model, list(record["frozen"])), robust=robust, at_minimum=at_minimum
    )
    loss, doubts = float(np.array(record["loss"], float)), tuple(map(str, record["doubts"]))
    figures = loss, values, quotes.residuals(values), np.array([loss])
    return Fit(
        model, converged, str(record["message"]), *figures, (), doubts, quotes, market, _terms=terms
    )
