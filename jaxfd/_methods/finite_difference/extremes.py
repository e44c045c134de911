"""Options at the edge of what a grid can hold: a spot of zero, and Americans of very long life."""

import equinox as eqx
import jax.numpy as jnp

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, dividend_count, income, interest, is_flat
from jaxfd._methods.checked import Checked, Pricer
from jaxfd._methods.finite_difference.schedule import is_long
from jaxfd._methods.limits import deterministic, perpetual
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes

# What is paid after this much discounting, in logs, is worth a few millionths of itself.
_HORIZON = 12.0


def at_any_spot(price: Pricer, contract: Contract, market: Market, model: Model) -> Checked:
    """A spot of zero stays there, and needs no grid."""
    alive = market.spot > 0
    stand_in = eqx.tree_at(lambda market: market.spot, market, jnp.where(alive, market.spot, 1.0))
    return price(contract, stand_in, model).unless(~alive, deterministic(contract, market))


def at_any_life(price: Pricer, contract: Contract, market: Market, model: Model) -> Checked:
    """A long vanilla spends no steps past its horizon, and keeps to the limits that are known."""
    if not behaves_as(contract, Vanilla) or not is_flat(market):
        return price(contract, market, model)
    long, expiry = is_long(contract, market), contract.expiry
    decay = jnp.where(contract.sign > 0, income(market, expiry), interest(market, expiry))
    life = expiry * _HORIZON / jnp.where(long & (decay > _HORIZON), decay, _HORIZON)
    life = jnp.where(long, life, expiry)
    found = price(eqx.tree_at(lambda contract: contract.expiry, contract, life), market, model)
    if not behaves_as(model, BlackScholes):
        return found
    long &= dividend_count(market, expiry) == 0
    floor, ceiling = deterministic(contract, market), perpetual(contract, market, model.vol)
    cases = [long & (found.price < floor), long & (found.price > ceiling)]
    prices = jnp.select(cases, [floor, ceiling], found.price)
    # The truth is between the limits, however little the grid knows.
    error = jnp.where(
        long, jnp.minimum(found.error + jnp.abs(prices - found.price), ceiling - floor), found.error
    )
    return Checked.of(prices, error, found.scale).unless(long & (model.vol == 0), floor)
