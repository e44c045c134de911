"""The prices a vanilla tends to at no vol and at infinite vol."""

import jax.numpy as jnp
from jax import Array

from ..._contracts.vanilla import Vanilla
from ..._markets.market import Market, carry, income, interest, is_flat
from ..._numerics import safe


def forward(market: Market, time: Array, before_drop: bool = False) -> Array:
    """Where the spot goes with no vol; `time` has the options on its last axis."""
    spot = market.spot
    if (dividends := market.dividends) is not None:
        dates = dividends.times.T
        worth = jnp.where(dates > 0, dividends.amounts.T * jnp.exp(-carry(market, dates)), 0.0)
        now = time[..., None, :]
        spot = jnp.maximum(
            spot - jnp.sum(worth * (dates < now if before_drop else dates <= now), -2), 0
        )
    return spot * jnp.exp(carry(market, time))


def _exercise_times(contract: Vanilla, market: Market) -> Array:
    """Times among which the best to exercise lies. Those not allowed are moved to expiry."""
    expiry = contract.expiry
    if is_flat(market):
        # With no dividends, the discounted payoff turns where interest and yield balance.
        balance = safe.divide(interest(market, contract.strike), income(market, market.spot))
        turn = safe.divide(jnp.log(jnp.where(balance > 0, balance, 1.0)), carry(market, 1.0))
        candidates = [jnp.stack([jnp.zeros_like(expiry), turn, expiry])]
    else:
        candidates = [jnp.linspace(0.0, 1.0, 33)[:, None] * expiry]
    if market.dividends is not None:
        candidates.append(market.dividends.times.T)
    times = jnp.where(
        contract.is_american, jnp.clip(jnp.concatenate(candidates), 0, expiry), expiry
    )
    if contract.exercise_times is None:
        return times
    dates = jnp.where(contract.exercise_dates().T, contract.exercise_times.T, expiry)
    return jnp.concatenate([times, dates])


def price_bounds(contract: Vanilla, market: Market) -> tuple[Array, Array]:
    """A price must lie strictly between these to have an implied vol."""
    times = _exercise_times(contract, market)
    discount = jnp.exp(-interest(market, times))
    payoffs = contract.payoff(forward(market, times))
    if market.dividends is not None:
        early = contract.payoff(forward(market, times, before_drop=True))
        payoffs = jnp.where(contract.is_american, jnp.maximum(payoffs, early), payoffs)
    asset = market.spot * jnp.exp(-income(market, times))
    ceiling = jnp.where(contract.sign > 0, asset, contract.strike * discount)
    return jnp.max(discount * payoffs, axis=0), jnp.max(ceiling, axis=0)
