"""Geometric averages, which are lognormal."""

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.asian import Asian
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.fixings import overlap, sum_after
from jaxfd._methods.formulas.black import black
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe


def geometric_asian(contract: Asian, market: Market, model: BlackScholes) -> Array:
    living, spot, rate = contract.living(), market.spot, model.vol**2
    expiry, total, today = living.expiry, living.past + living.future, jnp.zeros_like(spot)
    fixings = living.fixing_times, expiry
    carried = sum_after(lambda time: carry(market, time), today, *fixings, market) / total
    shared = rate * sum_after(lambda time: time, today, *fixings, market) / total
    variance = rate * overlap(*fixings) / total**2
    fixed = living.past / total * jnp.log(living.past_average / spot)
    average = spot * jnp.exp(fixed + carried + (variance - shared) / 2)
    # An average-strike option exchanges the average for the spot.
    floats = contract.is_average_strike
    price, _ = black(
        jnp.sign(contract.sign),
        jnp.where(floats, spot * jnp.exp(carry(market, expiry)), average),
        jnp.where(floats, average, contract.strike),
        safe.sqrt(jnp.where(floats, variance + rate * expiry - 2 * shared, variance)),
    )
    return contract.unless_decided(spot, jnp.exp(-interest(market, expiry)) * price)
