"""The lognormal density of a future spot."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, POSITIVE, Input, number
from jaxfd._markets.market import Market, carry, dividend_count
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._runtime.batch import Batch
from jaxfd._verbs.checks import check_types


class _Target(Input):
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
    point = _Target(as_numbers("spots", spots), as_numbers("time", time), model.vol)
    if market._is_of_several_assets:
        raise ValueError(
            f"the density is that of one asset, which a {type(market).__name__} is not"
        )
    batch = Batch.of((point, market._under(model)))
    point, market = batch.inputs()
    lognormal = dividend_count(market, point.time) == 0
    if not is_traced(lognormal) and not np.all(lognormal):
        raise ValueError("after a cash dividend the spot is not lognormal: use simulate")
    xp = namespace(point, market)
    positive, deviation = point.spots > 0, point.vol * xp.sqrt(point.time)
    spots = xp.where(positive, point.spots, market.spot)
    z = (xp.log(spots / market.spot) - carry(market, point.time)) / deviation + deviation / 2
    density = xp.where(
        positive, xp.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * spots * deviation), 0.0
    )
    valid = xp.where(lognormal, density, np.nan).reshape(batch.shape)
    return jax.device_put(xp.where(batch.valid, valid, np.nan))
