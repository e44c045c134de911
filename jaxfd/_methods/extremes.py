"""Options at the edge of what a grid can hold: a spot of zero, and Americans of very long life."""

from typing import Any

import jax.numpy as jnp

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, dividend_count, income, interest, is_flat
from jaxfd._methods.checked import Checked
from jaxfd._methods.finite_difference.schedule import is_long
from jaxfd._methods.finite_difference.sizes import Plan
from jaxfd._methods.limits import deterministic, perpetual
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes

# What is paid after this much discounting, in logs, is worth a few millionths of itself.
_HORIZON = 12.0


def for_the_grid(contract: Contract, market: Market, plan: Plan) -> tuple[Contract, Market]:
    """What to put on the grid. A spot of zero needs none, and a long life is cut at its horizon."""
    if plan.zero_spot and contract.path_independent:
        market = market._with(spot=jnp.where(market.spot > 0, market.spot, 1.0))
    if not _may_be_long(contract, market, plan):
        return contract, market
    expiry = contract.expiry
    decay = jnp.where(
        contract.exercise_side() > 0, income(market, expiry), interest(market, expiry)
    )
    cut = is_long(contract.is_american, expiry, market) & (decay > _HORIZON)
    life = jnp.where(cut, expiry * _HORIZON / jnp.where(cut, decay, _HORIZON), expiry)
    return contract._with(expiry=life), market


def _may_be_long(contract: Contract, market: Market, plan: Plan) -> bool:
    flat = is_flat(market) and not plan.axes.fill_lanes
    return plan.long and flat and behaves_as(contract, Vanilla)


def within_limits(
    found: Checked, contract: Contract, market: Market, model: Model, plan: Plan
) -> Checked:
    """The price of the option itself, from that `found` for what the grid was given."""
    if _may_be_long(contract, market, plan) and behaves_as(model, BlackScholes):
        found = _between_known_limits(
            found, contract, for_the_grid(contract, market, plan)[1], model
        )
    if plan.zero_spot and contract.path_independent:
        found = found.unless(~(market.spot > 0), deterministic(contract, market))
    return found


def _between_known_limits(
    found: Checked, contract: Any, market: Market, model: BlackScholes
) -> Checked:
    """A long American is worth no less than with no vol, and no more than if it never expired."""
    expiry = contract.expiry
    long = is_long(contract.is_american, expiry, market)
    long &= dividend_count(market, expiry) == 0
    floor, ceiling = deterministic(contract, market), perpetual(contract, market, model.vol)
    cases = [long & (found.price < floor), long & (found.price > ceiling)]
    prices = jnp.select(cases, [floor, ceiling], found.price)
    # The truth is between the limits, however little the grid knows.
    error = jnp.where(
        long, jnp.minimum(found.error + jnp.abs(prices - found.price), ceiling - floor), found.error
    )
    return Checked.of(prices, error, found.scale).unless(long & (model.vol == 0), floor)
