"""The `quote_risk` verb."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfd._calibration.joint import JointFit
from jaxfd._calibration.result import Fit, Joined
from jaxfd._calibration.risk.adjoint import Family, Holding, Slopes, book_slopes, summed
from jaxfd._calibration.risk.joined import Matched
from jaxfd._calibration.risk.quote_vols import STAND_IN_VOL, vegas_of, vols_of
from jaxfd._calibration.risk.result import QuoteRisk
from jaxfd._calibration.risk.sensitivity import Sensitivity, family_of, flat_slopes
from jaxfd._calibration.saved import SavedModel
from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import as_numbers
from jaxfd._inputs.fields import FINITE, Leaf, batch_shape, leaves
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import own_market
from jaxfd._methods.base import Method
from jaxfd._methods.monte_carlo.method import MonteCarlo
from jaxfd._methods.simulation.gradient import gradient
from jaxfd._methods.simulation.method import Simulation
from jaxfd._models.base import Model
from jaxfd._models.matching import MatchingSteps
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_types, prepare
from jaxfd._verbs.routing import routes_of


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


class _Refit(NamedTuple):
    """A fit's model as a `family`, its free parameters `x`, and the searches that set those."""

    fit: Fit
    searches: list[Fit]
    family: Family
    x: Any

    @staticmethod
    def of(fit: Any) -> "_Refit":
        if isinstance(fit, SavedModel):
            if fit._fit is None:
                raise ValueError(
                    "the file does not hold the quotes that its model was fitted to: fit the chain "
                    "again, and write it with fit.save or jaxfd calibrate"
                )
            fit = replace(fit._fit, model=fit.model, market=fit.market)
        check_types(fit=(fit, Fit, "calibrate(...)"))
        if not isinstance(joined := fit._terms, Joined):
            family = family_of(fit)
            return _Refit(fit, [fit], family, family.parameters.vector())
        searches = [replace(x, market=fit.market) for x in joined[:2]]
        surface, heston = map(family_of, searches)
        steps = MatchingSteps.like(fit.model.surface, fit.market, fit.model.times)
        x = surface.parameters.vector(), heston.parameters.vector()
        return _Refit(fit, searches, Matched(surface, heston, joined.mixing, steps), x)

    def model(self) -> Model:
        return self.family.model(self.x, self.fit.market)

    def risk(self, parts: list[Sensitivity], book: Slopes) -> QuoteRisk:
        """From the book's slopes in the model and the market, and each search's sensitivity."""
        fit, joined = self.fit, self.fit._terms
        book = self.family.pulled_back(self.x, fit.market, book)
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
            by_quote[joined.rows] += safe.divide(
                pulled[1][0], np.nan_to_num(vegas[joined.rows]), np
            )
        market = _with_dates(summed(*jax.device_get(markets)), fit.market)
        return QuoteRisk(
            float(book.value), by_quote, np.where(by_quote == 0, 0.0, by_quote * vegas), market, fit
        )


def _of_several(
    positions: list, joint: Any, fits: Sequence, method: Method | None
) -> tuple[QuoteRisk, ...]:
    """One backward pass for each contract gives its slopes in every asset's model and market."""
    check_types(method=(method, MonteCarlo | None, "MonteCarlo(key), for several assets"))
    way = method._simulation() if isinstance(method, MonteCarlo) else Simulation()
    refits, found = list(map(_Refit.of, fits)), []
    market, model = joint.market, joint.model._with_assets([x.model() for x in refits])
    if shape := batch_shape(leaves((market, model))):
        raise ValueError(
            f"the markets and the models are a batch of shape {shape}: give one of each"
        )
    for contract, quantity in positions:
        routes_of(*prepare(contract, market, model, way))
        shape = np.broadcast_shapes(contract.shape, quantity.shape)
        flat = Batch.of((contract, Holding(quantity + np.zeros(shape), quantity))).inputs()
        for row, held in enumerate(flat[1].quantity):
            slopes = gradient(way, flat[0][row], market, model)
            found.append(jax.tree.map(functools.partial(operator.mul, held), slopes))
    value, (by_market, by_model) = summed(*found)
    each = zip(refits, by_model._assets(), map(own_market, by_market._assets()), strict=True)
    return tuple(
        x.risk(list(map(Sensitivity, x.searches)), Slopes(value, *own)) for x, *own in each
    )


@standard_arithmetic
def quote_risk(
    contract: Contract | Sequence[Contract],
    fit: Fit | SavedModel | JointFit,
    quantity: Any = 1.0,
    *,
    method: Method | None = None,
) -> Any:
    """A book's slope in every quote of a fit and in its market, with the model refitted.

    It takes one backward pass through the book and one through the quotes, and no refit.

    Args:
        contract: A batch of contracts, or a list of batches of any kinds.
        fit: From `calibrate` or `Smiles.calibrate`, or the latter saved and loaded. The book is
            priced in its model and market. For contracts on several assets, it is a `JointFit`.
        quantity: How many of each contract are held, negative if short; for a list, a list.
        method: How to price the book, as for `price`.

    Returns:
        A `QuoteRisk`; or for a `JointFit`, a tuple of them with one for each asset.

    Raises:
        ValueError: If the fit has not converged, or the quotes do not determine its parameters.
    """
    check_types(
        fit=(fit, Fit | SavedModel | JointFit, "calibrate(...)"),
        method=(method, Method | None, "FiniteDifference()"),
    )
    if under_trace(contract, quantity, fit.model):
        raise ValueError("quote_risk cannot run under jit, grad or vmap: differentiate calibrate")
    positions = _positions(contract, quantity)
    if fits := fit.fits if isinstance(fit, JointFit) else getattr(fit, "_assets", ()):
        return _of_several(positions, fit, fits, method)
    refit = _Refit.of(fit)
    inputs: tuple = fit.market, refit.model(), refit.family.moving(), method
    # Each fit and each kind of contract has its own programs, which compile or load side by side.
    jobs: list[Any] = [functools.partial(Sensitivity, each) for each in refit.searches]
    jobs += [functools.partial(book_slopes, *lot, *inputs) for lot in positions]
    found, count = threads.mapped(operator.call, jobs, threads.cores()), len(refit.searches)
    return refit.risk(found[:count], summed(*found[count:]))
