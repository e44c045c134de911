"""Lookbacks watched continuously (Goldman, Sosin and Gatto, 1979; Conze and Viswanathan, 1991)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxfd._contracts.lookback import Lookback
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.formulas.barrier import LEAST_VOL
from jaxfd._methods.formulas.black import black
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.derivatives import with_slope

_POINTS, _WEIGHTS = (x[:, None] for x in np.polynomial.legendre.leggauss(4))


def lookback(contract: Lookback, market: Market, model: BlackScholes) -> Array:
    """The extreme passes the threshold by a vanilla's payoff, and by a premium for turning back."""
    spot, side, life = market.spot, contract.side, contract.living().expiry
    threshold, growth = contract.threshold(spot), carry(market, life)
    deviation = safe.at_least(model.vol, LEAST_VOL) * jnp.sqrt(life)
    distance, power = jnp.log(threshold / spot), 2 * growth / deviation**2
    centre = deviation / 2 - distance / deviation

    def reflected(power: Array) -> Array:
        free, image = (
            jnp.exp(power * weight + log_ndtr(side * (centre + lean * power * deviation / 2)))
            for weight, lean in ((deviation**2 / 2, 1), (distance, -1))
        )
        return free - image

    # The premium is `reflected(power) / power`. With little carry that is its mean slope.
    slight = jnp.abs(power) * (deviation + deviation**2 + jnp.abs(distance)) < 0.1
    slopes = with_slope(reflected, jnp.where(slight, power, 0.0) * (_POINTS + 1) / 2)[1]
    ratio = safe.divide(reflected(power), jnp.where(slight, 1.0, power))
    premium = side * spot * jnp.where(slight, jnp.sum(_WEIGHTS * slopes, axis=0) / 2, ratio)
    level = spot * jnp.exp(growth)
    value = contract.sure(spot, level) + black(side, level, threshold, deviation)[0] + premium
    return contract.clip_to_bounds(spot, jnp.exp(-interest(market, life)) * value)
