"""What is known of a vanilla's vol before any search: its bounds, and a first guess."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market, dividend_count, forward, growth, interest, is_escrowed
from jaxfd._methods.limits import price_bounds
from jaxfd._numerics import black_inverse, safe
from jaxfd._verbs.implied_vol.status import INVALID, NOT_DETERMINED, OK, TOO_HIGH, TOO_LOW

ON_BOUND = 1e-12
"""A price within this share of the larger of spot and strike from a bound is taken to be on it."""

ON_NUMERICAL_BOUND = 1e-8
"""Prices from a grid or quadrature stray this far around a bound, whoever computed them."""


class Opening(NamedTuple):
    """Where a search starts.

    Attributes:
        status: What the price's bounds already decide, or else `OK`.
        floor: The price at no vol.
        vol, vega: A European's at this price, which is the answer or near it.
    """

    status: Array
    floor: Array
    vol: Array
    vega: Array


def rounding(size: Array) -> Array:
    return jnp.finfo(size.dtype).eps * size


def _as_european(
    contract: Vanilla, market: Market, price: Array, terms: tuple[Array, Array, Array], exact: bool
) -> tuple[Array, Array]:
    """The vol and vega of a European with these `terms`: an expiry, a forward and a strike."""
    time, level, strike = terms
    discount, root_time = jnp.exp(-interest(market, time)), jnp.sqrt(time)
    intrinsic = discount * safe.at_least(contract.exercise_side() * (level - strike), 0.0)
    level = level if exact else jnp.maximum(level, 1e-3 * market.spot)
    unit, distance = discount * jnp.sqrt(level * strike), jnp.abs(jnp.log(level / strike))
    most = jnp.minimum(level, strike) * discount * (1 - 1e-15 if exact else 0.99)
    scaled = jnp.minimum(price - intrinsic, most) / unit
    deviation, log_slope = black_inverse.inverse(distance, scaled)
    return deviation / root_time, unit * jnp.exp(log_slope) * root_time


def _around_dividends(contract: Vanilla, market: Market, price: Array) -> tuple[Array, Array]:
    """The least vol of Europeans that end at expiry or, for an American, on an outer ex-date.

    Cash paid early acts as a lower spot, and cash paid late as a higher strike (Bos and
    Vandermark, 2002).
    """
    assert market.dividends is not None
    expiry, due = contract.expiry, market.dividends.paid_by(contract.expiry).T
    dates = jnp.where(due, market.dividends.times.T, expiry)
    last = jnp.max(jnp.where(due, dates, 0.0), axis=0)
    times = jnp.stack([expiry, dates.min(0), last])
    times = jnp.where(contract.is_american & (times > 0), times, expiry)
    # A call is exercised before the drop, and a put after.
    before = (contract.sign > 0) & (np.arange(3)[:, None] > 0) & contract.is_american
    counted = due[:, None] & jnp.where(before, dates[:, None] < times, dates[:, None] <= times)
    cash = (market.dividends.amounts.T / growth(market, dates))[:, None] * counted
    late = jnp.sum(cash * dates[:, None], axis=0) / times
    level = (market.spot - cash.sum(0) + late) * growth(market, times)
    terms = times, level, contract.strike + late * growth(market, times)
    vols, vegas = _as_european(contract, market, price, terms, False)
    vols = jnp.where(vols > 0, vols, jnp.inf)
    return vols.min(0), jnp.max(jnp.where(vols == vols.min(0), vegas, 0.0), axis=0)


def opening(contract: Vanilla, market: Market, price: Array, exact: bool, rough: bool) -> Opening:
    """For a formula that is `exact`, or a method whose prices near a bound are `rough`."""
    expiry, strike = contract.expiry, contract.strike
    discount, level = jnp.exp(-interest(market, expiry)), forward(market, expiry)
    european = discount * contract.payoff(level)
    if exact:
        floor, ceiling = european, discount * jnp.where(contract.sign > 0, level, strike)
    else:
        floor, ceiling = price_bounds(contract, market)
    size, expired = jnp.maximum(market.spot, strike), expiry <= 0
    slack = size * (ON_BOUND if exact else ON_NUMERICAL_BOUND)
    # Under a formula, an option that is never exercised early is exact down to rounding.
    noisy = rough & ((floor > 0) | (dividend_count(market, expiry) > 0))
    blurred = expired | (floor > european + slack) | noisy
    margin = jnp.where(blurred, slack, jnp.where(floor > 0, rounding(size), 0.0))
    cases = {
        INVALID: ~((price >= 0) & (price < jnp.inf)),
        TOO_LOW: price < floor - slack,
        NOT_DETERMINED: price <= floor + margin,
        TOO_HIGH: (price >= ceiling) | expired,
    }
    status = jnp.full(price.shape, OK)
    for code, applies in reversed(cases.items()):
        status = jnp.where(applies, code, status)

    if exact:
        return Opening(
            status, floor, *_as_european(contract, market, price, (expiry, level, strike), True)
        )
    if market.dividends is not None and market.dividends.times.size and not is_escrowed(market):
        vol, vega = _around_dividends(contract, market, price)
    else:
        vol, vega = _as_european(contract, market, price, (expiry, level, strike), False)
    return Opening(status, floor, jnp.where((vol > 0) & (vol < jnp.inf), vol, 0.3), vega)
