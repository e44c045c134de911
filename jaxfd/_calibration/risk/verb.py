"""The `quote_risk` verb."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxfd._calibration.result import Fit, Joined
from jaxfd._calibration.risk.adjoint import Family, book_slopes, summed
from jaxfd._calibration.risk.joined import Matched
from jaxfd._calibration.risk.quote_vols import STAND_IN_VOL, vegas_of, vols_of
from jaxfd._calibration.risk.result import QuoteRisk
from jaxfd._calibration.risk.sensitivity import Sensitivity, family_of, flat_slopes
from jaxfd._calibration.saved import SavedModel
from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import as_numbers
from jaxfd._inputs.fields import FINITE, Leaf
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._models.matching import MatchingSteps
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import threads
from jaxfd._verbs.checks import check_types


def _positions(contract: Any, quantity: Any) -> list[tuple[Contract, np.ndarray]]:
    several = isinstance(contract, list | tuple)
    contracts = list(contract) if several else [contract]
    listed = several and (isinstance(quantity, list | tuple) or np.ndim(quantity) > 0)
    quantities = list(quantity) if listed else [quantity] * len(contracts)
    if len(quantities) != len(contracts) or not contracts:
        raise ValueError(
            f"a list of one or more contracts needs a quantity for each, or one for all: "
            f"got {len(contracts)} contracts and {len(quantities)} quantities"
        )
    positions = []
    for each, amount in zip(contracts, quantities, strict=True):
        check_types(contract=(each, Contract, "Barrier(...), or a list of contracts"))
        Leaf(
            "quantity", amount := np.asarray(as_numbers("quantity", amount), float), FINITE
        ).check()
        try:
            np.broadcast_shapes(each.shape, amount.shape)
        except ValueError:
            raise ValueError(
                f"quantity has the shape {amount.shape}, and its contract {each.shape}"
            ) from None
        positions.append((each, amount))
    return positions


def _quoted_vols(own: Sensitivity) -> np.ndarray:
    """The implied vol of each price or mid, or else of the model's price, or else NaN."""
    fit = own.fit
    vols = vols_of(np.broadcast_to(fit.quotes.target, own.shape), own.contract, fit.market)
    return (
        np.where(vols > 0, vols, vols_of(fit.values, own.contract, fit.market))
        if np.isnan(vols).any()
        else vols
    )


def _with_dates(slopes: Market, market: Market) -> Market:
    def chosen(path: tuple, slope: Any, value: Any) -> np.ndarray:
        return np.asarray(value if getattr(path[-1], "name", "") == "times" else slope)

    return jax.tree.map_with_path(chosen, slopes, market)


@standard_arithmetic
def quote_risk(
    contract: Contract | Sequence[Contract],
    fit: Fit | SavedModel,
    quantity: Any = 1.0,
    *,
    method: Method | None = None,
) -> QuoteRisk:
    """A book's slope in every quote of a fit and in its market, with the model refitted.

    It takes one backward pass through the book and one through the quotes, and no refit.

    Args:
        contract: A batch of contracts, or a list of batches of any kinds.
        fit: From `calibrate` or `Smiles.calibrate`, or the latter saved and loaded. The book is
            priced in its model and market.
        quantity: How many of each contract are held, negative if short; for a list, a list.
        method: How to price the book, as for `price`.

    Raises:
        ValueError: If the fit has not converged, or the quotes do not determine its parameters.
    """
    if isinstance(fit, SavedModel):
        if fit._fit is None:
            raise ValueError(
                "the file does not hold the quotes that its model was fitted to: fit the chain "
                "again, and write it with fit.save or jaxfd calibrate"
            )
        fit = replace(fit._fit, model=fit.model, market=fit.market)
    check_types(
        fit=(fit, Fit, "calibrate(...)"), method=(method, Method | None, "FiniteDifference()")
    )
    if under_trace(contract, quantity, fit.model):
        raise ValueError("quote_risk cannot run under jit, grad or vmap: differentiate calibrate")
    positions, joined = _positions(contract, quantity), fit._terms
    fits = (
        [replace(x, market=fit.market) for x in joined[:2]] if isinstance(joined, Joined) else [fit]
    )
    families = list(map(family_of, fits))
    family: Family = families[0]
    x: Any = families[0].parameters.vector()
    if isinstance(joined, Joined):
        steps = MatchingSteps.like(fit.model.surface, fit.market, fit.model.times)
        family = Matched(families[0], families[1], joined.mixing, steps)
        x = x, families[1].parameters.vector()
    inputs: tuple = fit.market, family.model(x, fit.market), family.moving(), method

    # Each fit and each kind of contract has its own programs, which compile or load side by side.
    jobs: list[Any] = [functools.partial(Sensitivity, each) for each in fits]
    jobs += [functools.partial(book_slopes, *lot, *inputs) for lot in positions]
    found = threads.mapped(operator.call, jobs, threads.cores())
    parts, book = found[: len(fits)], summed(*found[len(fits) :])
    book = family.pulled_back(x, fit.market, book)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(book)):
        raise ValueError(
            "the book's value or one of its slopes is not finite: see what price gives"
        )

    pulled = [
        part.pulled_back(slope)
        for part, slope in zip(parts, jax.tree.leaves(book.model), strict=True)
    ]
    by_quote, markets = pulled[0][0], [book.market, *(market for *_, market in pulled)]
    vegas = np.ones_like(by_quote)
    if fit.quotes.vol is None:
        vols, quoted = _quoted_vols(parts[0]), parts[0].contract
        known, vols = vols > 0, np.where(vols > 0, vols, STAND_IN_VOL)
        vegas = np.where(known, vegas_of(quoted, fit.market, vols), np.nan)
        markets.append(flat_slopes(quoted, fit.market, vols, by_quote * known))
    if isinstance(joined, Joined):
        by_quote[joined.rows] += safe.divide(pulled[1][0], np.nan_to_num(vegas[joined.rows]), np)
    market = _with_dates(summed(*jax.device_get(markets)), fit.market)
    return QuoteRisk(
        float(book.value), by_quote, np.where(by_quote == 0, 0.0, by_quote * vegas), market, fit
    )
