"""The Black-Scholes-Merton formulas."""

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.digital import Digital
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, forward, interest
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.merton import Merton
from jaxfd._models.term_vol import TermVol
from jaxfd._numerics import safe
from jaxfd._numerics.normal import cdf


def black(
    sign: Array | float, forward: Array, strike: Array, deviation: Array
) -> tuple[Array, Array]:
    """The undiscounted price of a call (`sign` 1) or put (-1), and the chance that it pays."""
    random = (deviation > 0) & (forward > 0) & (strike > 0)
    spread = jnp.where(random, deviation, 1.0)
    d2 = (
        jnp.log(jnp.where(random, forward, 1.0) / jnp.where(random, strike, 1.0)) / spread
        - spread / 2
    )
    chance = cdf(sign * d2)
    price = sign * (forward * cdf(sign * (d2 + spread)) - strike * chance)
    moneyness = sign * (forward - strike)
    return (
        safe.at_least(jnp.where(random, price, moneyness), 0.0),
        jnp.where(random, chance, moneyness >= 0),
    )


def _undiscounted(contract: Vanilla | Digital, level: Array, deviation: Array) -> Array:
    price, chance = black(contract.exercise_side(), level, contract.strike, deviation)
    return contract.payout * chance if isinstance(contract, Digital) else price


def black_scholes(
    contract: Vanilla | Digital, market: Market, model: BlackScholes | TermVol
) -> Array:
    """A European feels only the total variance, so it is priced at the root mean square vol."""
    expiry = contract.expiry
    deviation = model.mean_vol(expiry) * safe.sqrt(expiry)
    value = _undiscounted(contract, forward(market, expiry), deviation)
    return jnp.exp(-interest(market, expiry)) * value


def merton(contract: Vanilla | Digital, market: Market, model: Merton) -> Array:
    """Given the number of jumps, the spot is lognormal."""
    expiry, level = contract.expiry, forward(market, contract.expiry)

    def given(growth: Array, variance: Array) -> Array:
        deviation = safe.sqrt(model.vol**2 * expiry + variance)
        return _undiscounted(contract, level * jnp.exp(growth), deviation)

    return jnp.exp(-interest(market, expiry)) * model.jump_process().mixture(expiry, given)
