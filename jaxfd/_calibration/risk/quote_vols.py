"""The implied vols of quotes, and their vegas."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, forward, interest
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arrays import namespace
from jaxfd._verbs.greeks import checked_greeks
from jaxfd._verbs.implied_vol.verb import implied_vol

STAND_IN_VOL = 0.2
"""For a price that has none."""


def vols_of(prices: np.ndarray, contract: Contract, market: Market) -> np.ndarray:
    """NaN where there is none."""
    return np.asarray(implied_vol(prices, contract, market).vol)


def vegas_of(contract: Contract, market: Market, vols: np.ndarray) -> np.ndarray:
    return np.asarray(
        checked_greeks(contract, market, BlackScholes(vols), only="vega", refine=False)[0].vega
    )


def _d1_and_d2(contract: Vanilla, market: Market, vols: Numbers) -> tuple[Numbers, Numbers]:
    xp = namespace(contract, market, vols)
    deviation = vols * xp.sqrt(contract.expiry)
    level = xp.maximum(forward(market, contract.expiry), 1e-12 * market.spot)
    centre = xp.log(level / contract.strike) / deviation
    return centre + deviation / 2, centre - deviation / 2


def volga_per_vega(contract: Vanilla, market: Market, vols: np.ndarray) -> np.ndarray:
    """By Black's formula, which is near enough for a term of second order."""
    return np.multiply(*_d1_and_d2(contract, market, vols)) / vols


def log_vega(contract: Vanilla, market: Market, vols: Array) -> Array:
    """Likewise, less what does not depend on the market."""
    return (
        -interest(market, contract.expiry) - jnp.square(_d1_and_d2(contract, market, vols)[1]) / 2
    )
