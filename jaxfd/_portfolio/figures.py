"""The figures of a book's rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxfd._calibration.asking.held_smile import STICKY, HeldSmile, check_sticky
from jaxfd._calibration.asking.held_smiles import HeldSmiles
from jaxfd._contracts.several_assets import OnSeveralAssets
from jaxfd._files.books.book import Book
from jaxfd._files.books.lots import Inputs, Setting, lots
from jaxfd._files.errors import InputError, Notes, flag
from jaxfd._files.statuses import OK, Statuses
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto
from jaxfd._methods.catalogue import automatic
from jaxfd._methods.checked import Checked
from jaxfd._verbs.doubts import describe, first_days_note
from jaxfd._verbs.greeks import checked_greeks
from jaxfd._verbs.greeks_result import ALL, Greeks, JointGreeks
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price_with_errors
from jaxfd._verbs.tolerance import refine, shortfall

GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
_OF_TWO_ASSETS = ("delta2", "gamma2", "cross_gamma", "vega2", "dividend_rho2", "correlation_vega")
_FOR_EACH_ASSET = ("delta", "gamma", "vega", "cross_gamma", "correlation_vega")
_STAND_IN_VOL, _HIGHEST_VOL = 0.2, 5.0


class Hedging:
    """How a book's Greeks are taken: with the smile of its one model held, or else the model.

    Args:
        sticky: As for `Fit.greeks`; `None` if the user has not said, which holds the model.
    """

    def __init__(self, setting: Setting, sticky: str | None, notes: Notes):
        self._notes, self._is_stated = notes, sticky is not None
        self._sticky, self._is_fitted = (
            check_sticky("model" if sticky is None else sticky),
            setting.model is not None,
        )
        self._smile: Any = None
        if self._sticky != "model":
            if setting.market is None or setting.model is None:
                raise InputError(
                    f"to hold the smile by {self._sticky}, the book needs one market and one "
                    "model: give --model, or market= and model="
                )
            kind = HeldSmiles if setting.market._is_of_several_assets else HeldSmile
            self._smile = kind(setting.market, setting.model)

    def refuses(self, market: Market) -> bool:
        """Whether it holds smiles, and cannot hold those of a lot in this `market`."""
        if self._smile is None:
            return False
        quantos = any(isinstance(x, Quanto) for x in market._assets())
        return quantos and not (market is self._smile.market and market._is_of_several_assets)

    def greeks(self, inputs: Inputs) -> tuple[Greeks, Checked | None, dict[int, str]]:
        """With the doubts about their prices, and the status of any whose smile cannot be held."""
        if isinstance(inputs[0], OnSeveralAssets):
            self._notes.add(
                "a row on several assets has lists of deltas and gammas, which no total counts"
            )
        if self._is_fitted or self._is_stated:
            self._notes.add(f"the Greeks are sticky-{self._sticky}: {STICKY[self._sticky]}")
        if isinstance(self._smile, HeldSmiles):
            return self._smile.greeks(inputs[0], self._sticky, JointGreeks._names()), None, {}  # type: ignore[return-value]
        if self._smile is not None:
            result, checked, misses = self._smile.checked_greeks(inputs[0], self._sticky, ALL)
            statuses = {
                row: f"doubtful: the smile cannot be held, as {misses.describe(row)}"
                for row in np.flatnonzero(misses.is_doubtful).tolist()
            }
            return result, checked, statuses
        if not self._is_stated and np.any(inputs[2]._is_ruled_by_first_days(inputs[0].expiry)):
            self._notes.add(first_days_note("some rows", flag("sticky", "strike")))
        return *checked_greeks(*inputs, runs_once=True), {}


def figures_of(
    book: Book, setting: Setting, hedging: Hedging, greeks: bool, tolerance: float | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The figures, masked where a row has none, and each row's status. No row stops the others."""
    marked = book.mark is not None
    greeks |= marked
    names = (
        "price",
        *["vol"] * marked,
        *GREEKS * greeks,
        *_OF_TWO_ASSETS * (greeks and "spot2" in book.roles),
    )
    figures = {name: np.ma.masked_all(len(book.strike)) for name in names}
    if greeks and "basket" in book.roles:
        figures |= {f"{name}s": np.full(len(book.strike), None) for name in _FOR_EACH_ASSET}
    outcomes = Statuses(len(book.strike)).texts
    if book.mark is not None:
        book = replace(book, vol=_vols_of_marks(book, setting, book.mark, outcomes))
        figures["vol"][:] = book.vol
    for lot, given in lots(book, setting):
        rows, inputs = priceable(lot, given, outcomes)
        if not rows.size:
            continue
        if greeks and hedging.refuses(inputs[1]):
            outcomes[rows] = f"a quanto row's smile cannot be held: give {flag('sticky', 'model')}"
            continue
        found, checked = {}, None
        if greeks:
            result, checked, statuses = hedging.greeks(inputs)
            outcomes[rows[list(statuses)]] = list(statuses.values())
            found = _in_lists(result) if isinstance(result, JointGreeks) else result._table()
        if tolerance is not None:
            found["price"], errors = refine(tolerance, *inputs)
            for row in np.flatnonzero(errors > tolerance):
                outcomes[rows[row]] = shortfall(tolerance, errors[row])
        elif not greeks:
            found["price"] = (checked := price_with_errors(*inputs)).price
        if tolerance is None and checked is not None:
            for row in np.flatnonzero(checked.is_doubtful):
                doubt = describe(checked.price[row], checked.error[row])
                outcomes[rows[row]] = f"doubtful: its price of {doubt}; give --tolerance"
        for name, values in found.items():
            figures[name][rows] = values
    return dict(figures), outcomes


def _in_lists(greeks: JointGreeks) -> dict[str, np.ndarray]:
    """Slopes in each asset or pair become text. Those in a vol or a yield are also summed."""
    found = {name: np.asarray(getattr(greeks, name)) for name in JointGreeks._names()}
    for name in ("cross_gamma", "correlation_vega"):
        found[name] = found[name][(..., *np.triu_indices(found[name].shape[-1], 1))]
    lists = {
        f"{name}s": np.array([";".join(f"{x:.8g}" for x in row) for row in found[name]], object)
        for name in _FOR_EACH_ASSET
    }
    sums = {name: found[name].sum(-1) for name in ("vega", "dividend_rho")}
    return lists | sums | {name: found[name] for name in ("price", "theta", "rho")}


def priceable(rows: np.ndarray, inputs: Inputs, outcomes: np.ndarray) -> tuple[np.ndarray, Inputs]:
    """The part of a lot that some method takes. The other rows get the reason in `outcomes`."""
    (contract, market, model), taken = inputs, np.ones(len(rows), bool)
    problem = contract, market._under(model), model
    tests = {x.words: x.holds(*problem) for x in automatic(*problem)[-1].coverage[0].requirements}
    if horizons := [x for own in model._assets() if (x := own._horizon()) is not None]:
        tests["an expiry within the model's horizon"] = contract.expiry <= min(horizons)
    for words, holds in tests.items():
        outcomes[rows[taken & ~np.asarray(holds)]] = f"no method prices it: it needs {words}"
        taken &= holds
    if taken.all():
        return rows, inputs
    return rows[taken], tuple(x[taken] if x.shape else x for x in inputs)  # type: ignore[return-value]


def _vols_of_marks(
    book: Book, setting: Setting, marks: np.ndarray, outcomes: np.ndarray
) -> np.ndarray:
    """A row whose mark gives no vol gets the reason in `outcomes`, and a stand-in."""
    vols = np.full(len(marks), _STAND_IN_VOL)
    for rows, (contract, market, _) in lots(replace(book, vol=vols), setting):
        found = implied_vol(marks[rows], contract, market)
        vol, status = np.asarray(found.vol), np.asarray(found.status).astype(object)
        status[vol > _HIGHEST_VOL] = "implausible: is it for a whole contract?"
        outcomes[rows] = np.where(status == OK, OK, "the mark's vol is " + status)
        vols[rows] = np.where(status == OK, vol, _STAND_IN_VOL)
    return vols
