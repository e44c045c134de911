"""The lognormal density of a future spot."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, POSITIVE, Input, number
from jaxfd._markets.market import Market, carry, dividend_count
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.normal import pdf
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_types


class _Point(Input):
    spots: Numbers = number(FINITE)
    time: Numbers = number(POSITIVE)
    vol: Numbers = number(POSITIVE)


@standard_arithmetic
def lognormal_density(spots: Any, time: Any, market: Market, model: BlackScholes) -> Array:
    """The risk-neutral density of the spot at `time`, per unit of spot.

    Discounted, it is the Green's function of the pricing equation. Times `spots`, it is the
    density of the log of the spot. All the arguments broadcast together.

    Args:
        spots: Where to evaluate it.
        time: Years from today, above zero.
        market: Today's spot and the rates, with no cash dividend by `time`.
        model: The vol, above zero.
    """
    check_types(
        market=(market, Market, "Market(...)"), model=(model, BlackScholes, "BlackScholes(...)")
    )
    point = _Point(as_numbers("spots", spots), as_numbers("time", time), model.vol)
    batch = Batch.of((point, market))
    point, market = batch.inputs()
    lognormal = dividend_count(market, point.time) == 0
    if not is_traced(lognormal) and not np.all(lognormal):
        raise ValueError("after a cash dividend the spot is not lognormal: use simulate")
    positive, deviation = point.spots > 0, point.vol * jnp.sqrt(point.time)
    spots = jnp.where(positive, point.spots, market.spot)
    z = (jnp.log(spots / market.spot) - carry(market, point.time)) / deviation + deviation / 2
    density = jnp.where(positive, pdf(z) / (spots * deviation), 0.0)
    valid = jnp.where(lognormal, density, jnp.nan).reshape(batch.shape)
    return jnp.where(batch.valid, valid, jnp.nan)
