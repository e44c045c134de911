"""Prices over a grid of spot and vol shocks."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, as_series, first_failure
from jaxfd._inputs.fields import FINITE, Input, number
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.dividend_integral.limits import resolves
from jaxfd._methods.dividend_integral.method import DividendIntegral
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.shocked import prices_at, within_reach
from jaxfd._methods.moves import Moves
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import chunks
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.devices import Devices, spread_over
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import prepare
from jaxfd._verbs.doubts import warn, warn_of_first_days
from jaxfd._verbs.price import checked_price
from jaxfd._verbs.routing import check_finite, routes_of

_MOST_PRICES = 10**8
# One wide solve costs about as much as this many ordinary ones.
_FEW_SHOCKS = 4


class _Moves(Input):
    factors: Numbers = number(FINITE, axes=None)


def _one_solve(
    method: Any, contract: Contract, market: Market, model: Model, moves: _Moves
) -> Array:
    solve = DividendIntegral._prices_at if isinstance(method, DividendIntegral) else prices_at
    return solve(method, contract, market, model, moves.factors[:, None] * market.spot).T


_ONE_SOLVE = Task(_one_solve, "scenarios")


def _shared(method: Method, batch: Batch, factors: np.ndarray) -> np.ndarray:
    """For each option and factor, whether one solve of that option can give its price."""
    contract, market, model = batch.inputs()
    if isinstance(method, DividendIntegral):
        spots = factors[:, None] * market.spot
        return np.outer(resolves(contract, market, model, spots), factors > 0)
    if isinstance(method, FiniteDifference) and model.one_factor:
        return within_reach(contract, market, model, factors)
    return np.zeros((batch.size, len(factors)), bool)


def _shocks(name: str, given: Any) -> np.ndarray:
    shocks = np.asarray(as_series(name, given), float)
    if shocks.ndim != 1 or not (np.abs(shocks) < 10).all() or (shocks <= -1).any():
        raise ValueError(
            f"{name} must be a list of fractions above -1 (-0.1 is 10% down): {given!r:.80}"
        )
    return shocks


def _row(batch: Batch, methods: tuple[Method, ...], factors: np.ndarray) -> np.ndarray:
    """The fields of a `Checked`, for each option at each factor on its spot."""
    prices = np.full((batch.size, len(factors)), np.nan)
    contract, market, model = batch.inputs()
    for method, mask in routes_of(batch, methods) if behaves_as(contract, Vanilla) else ():
        near = _shared(method, batch, factors)
        if (mask := mask & (near.sum(-1) > _FEW_SHOCKS)).any():
            options = Batch.of((contract, market, model, _Moves(factors)))
            found = chunks.run(
                _ONE_SOLVE, options, [(method, mask)], method.effort(*batch.inputs())
            )
            prices = np.where(near & mask[:, None], found, prices)
    rows, columns = np.nonzero(np.isnan(prices))
    contract, market, model = batch.take(rows).inputs()
    moved = market._with_assets([x._with(spot=x.spot * factors[columns]) for x in market._assets()])
    named = methods[0] if len(methods) == 1 else None
    prices[rows, columns], checked = checked_price(contract, moved, model, named)
    fields = np.stack([prices, *np.zeros((2, *prices.shape))])
    fields[1:, rows, columns] = 0.0 if checked is None else checked[1:]
    return fields


@standard_arithmetic
def scenarios(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    spot_shocks: Any = 0.0,
    vol_shocks: Any = 0.0,
    method: Method | None = None,
    devices: Devices = None,
) -> Array:
    """Price a batch under every pair of shocks. The other arguments are those of `price`.

    Vanillas on the grid or with cash dividends have their nearer spot shocks read off one solve.
    That choice depends on the numbers, so this cannot be traced.

    Args:
        spot_shocks: Relative moves of the spot: -0.1 is 10% down. Nothing else moves with it.
        vol_shocks: Absolute moves of the vol, as vega makes them: 0.05 is five points up.

    Returns:
        Prices, shaped `(*batch, spot_shocks, vol_shocks)`.

    Warns:
        UserWarning: As `greeks` does. `Fit.scenarios` holds the implied vols.
    """
    with spread_over(devices):
        prices = scenarios_of_model(contract, market, model, spot_shocks, vol_shocks, method)
    if np.any(spot_shocks):
        warn_of_first_days(contract, market, model, "fit.scenarios, or fit.greeks(contract)")
    return prices


def checked_shocks(
    shape: tuple[int, ...], spot_shocks: Any, vol_shocks: Any
) -> tuple[np.ndarray, np.ndarray]:
    """For a batch of this `shape`."""
    spots, vols = _shocks("spot_shocks", spot_shocks), _shocks("vol_shocks", vol_shocks)
    if (count := math.prod(shape) * len(spots) * len(vols)) > _MOST_PRICES:
        raise ValueError(f"{count:,} prices are over the limit of {_MOST_PRICES:,}: split the book")
    return spots, vols


def check_vol_shocks(lowest: np.ndarray, shifts: np.ndarray) -> None:
    """`lowest` is the least vol that each option meets."""
    if not (holds := lowest + shifts.min(initial=0.0) >= 0).all():
        index, where = first_failure(holds)
        raise ValueError(
            f"vol must be zero or more, and a shock of {shifts.min():g} would make the vol "
            f"negative: it is as low as {lowest[index]:.4g}{where}"
        )


def scenarios_of_model(
    contract: Contract,
    market: Market,
    model: Model,
    spot_shocks: Any,
    vol_shocks: Any,
    method: Method | None = None,
    ageing: Callable[[Market, Model], tuple[Market, Model]] | None = None,
) -> Array:
    """As `scenarios`. `ageing` lets time pass in the market and in each shocked model."""
    batch, methods = prepare(contract, market, model, method)
    if under_trace(batch.values, spot_shocks, vol_shocks):
        raise ValueError(
            "scenarios cannot run under jit, grad or vmap: broadcast shocks into price"
        )
    moves, shifts = checked_shocks(batch.shape, spot_shocks, vol_shocks)
    fields = np.zeros((len(Checked._fields), batch.size, len(moves), len(shifts)))
    contract, market, model = batch.inputs()
    if fields.size and shifts.min() < 0:
        check_vol_shocks(
            model.lowest_vol(market.spot, contract.expiry).reshape(batch.shape), shifts
        )
    for k, shift in enumerate(shifts if fields.size else ()):
        vols = np.full((batch.size, len(model._assets())), shift)
        problem = Moves()._with(vol=vols if shift else None).applied(market, model)
        problem = problem if ageing is None else ageing(*problem)
        fields[..., k] = _row(Batch.of((contract, *problem)), methods, 1 + moves)
    checked = Checked(*(x.reshape(*batch.shape, *x.shape[1:]) for x in fields))
    check_finite(checked.price)
    warn(checked, contract, model, method)
    return jax.device_put(checked.price)
