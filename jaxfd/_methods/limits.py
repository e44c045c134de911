"""The prices that a contract tends to: at no vol, at infinite vol, and with an endless life."""

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._description.times import JUST
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, carry, forward, income, interest, is_flat
from jaxfd._numerics import safe


def _exercise_times(contract: Contract, market: Market) -> Array:
    """Times among which the best to exercise lies. Those not allowed are moved to expiry."""
    expiry = contract.expiry
    if is_flat(market) and isinstance(contract, Vanilla):
        # With no dividends, the discounted payoff turns where interest and yield balance.
        balance = safe.divide(interest(market, contract.strike), income(market, market.spot))
        turn = safe.divide(jnp.log(jnp.where(balance > 0, balance, 1.0)), carry(market, 1.0))
        candidates = [jnp.stack([jnp.zeros_like(expiry), turn, expiry])]
    else:
        candidates = [jnp.linspace(0.0, 1.0, 33)[:, None] * expiry]
    if market.dividends is not None:
        candidates.append(market.dividends.times.T)
    if (breaks := contract.break_times()) is not None:
        candidates.append(breaks.T)
    times = jnp.where(
        contract.is_american, jnp.clip(jnp.concatenate(candidates), 0, expiry), expiry
    )
    if contract.exercise_times is not None:
        dates = jnp.where(contract.exercise_dates().T, contract.exercise_times.T, expiry)
        times = jnp.concatenate([times, dates])
    return jnp.where(contract.allows_exercise(times), times, expiry)


def deterministic(contract: Contract, market: Market) -> Array:
    """The price of a plain contract if the spot follows its forward."""
    times = _exercise_times(contract, market)
    payoffs = contract.payoff(forward(market, times))
    if market.dividends is not None:
        early = contract.payoff(forward(market, times, before_drop=True))
        may = contract.is_american & contract.allows_exercise(times - JUST)
        payoffs = jnp.where(may, jnp.maximum(payoffs, early), payoffs)
    return jnp.max(jnp.exp(-interest(market, times)) * payoffs, axis=0)


def price_bounds(contract: Vanilla, market: Market) -> tuple[Array, Array]:
    """A price must lie strictly between these to have an implied vol."""
    times = _exercise_times(contract, market)
    asset = market.spot * jnp.exp(-income(market, times))
    cash = contract.strike * jnp.exp(-interest(market, times))
    return deterministic(contract, market), jnp.max(
        jnp.where(contract.sign > 0, asset, cash), axis=0
    )


def as_put(sign: Numbers, a: Numbers, b: Numbers) -> tuple[Numbers, Numbers]:
    """`(a, b)` for a put, and `(b, a)` for a call."""
    call, put = sign > 0, sign < 0
    return a * put + b * call, b * put + a * call


def perpetual_power(rate: Array, dividend_yield: Array, vol: Array) -> Array:
    """A perpetual put's value falls as the spot to minus this power."""
    tilt, pull = (rate - dividend_yield) / vol**2 - 0.5, 2 * rate / vol**2
    root = jnp.sqrt(tilt**2 + pull)
    return jnp.where(tilt > 0, tilt + root, pull / (root + jnp.abs(tilt)))


def perpetual(contract: Vanilla, market: Market, vol: Array) -> Array:
    """Merton's price of an American that never expires, in a flat market; infinite if it has none.

    A call is the put with spot and strike, and rate and yield, exchanged.
    """
    spot, strike = as_put(contract.sign, market.spot, contract.strike)
    rate, dividend_yield = as_put(contract.sign, interest(market, 1.0), income(market, 1.0))
    exists = (rate > 0) & (vol > 0) & (spot > 0) & (strike > 0)
    rate, vol, spot, strike = (jnp.where(exists, x, 1.0) for x in (rate, vol, spot, strike))
    power = perpetual_power(rate, dividend_yield, vol)
    boundary = jnp.minimum(strike * power / (1 + power), spot)
    return jnp.where(exists, (strike - boundary) * (boundary / spot) ** power, jnp.inf)
