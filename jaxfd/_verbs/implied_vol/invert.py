"""Implied vols for one chunk of options."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, forward, interest
from jaxfd._methods.base import Method
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._methods.limits import price_bounds
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import black_inverse, safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.derivatives import sparse_jvp, with_slope
from jaxfd._numerics.minimise.optimizer import Optimizer
from jaxfd._verbs.implied_vol import roots, search
from jaxfd._verbs.implied_vol.status import (
    INVALID,
    NOT_CONVERGED,
    NOT_DETERMINED,
    NOT_UNIQUE,
    OK,
    TOO_HIGH,
    TOO_LOW,
)

# A price within this share of the larger of spot and strike from a bound is taken to be on it.
_ON_BOUND = 1e-12
# Prices from a grid or quadrature stray this far around a bound, whoever computed them.
_ON_NUMERICAL_BOUND = 1e-8
# A vol is not determined if rounding the price to a float moves it by more than this.
_VAGUEST_VOL = 1e-4


def _price(method: Method, contract: Contract, market: Market, vol: Array) -> Array:
    return method.price(contract, market, BlackScholes(vol))


def _screen(
    contract: Vanilla,
    market: Market,
    price: Array,
    european: Array,
    bounds: tuple[Array, Array],
    method: Method,
) -> Array:
    """The status of each price that its bounds already decide, and `OK` for the rest."""
    floor, ceiling = bounds
    size, expired = jnp.maximum(market.spot, contract.strike), contract.expiry <= 0
    slack = size * (_ON_BOUND if isinstance(method, ClosedForm) else _ON_NUMERICAL_BOUND)
    # Under a formula, an option that is never exercised early is exact down to rounding.
    blurred = expired | (floor > european + slack) | ((floor > 0) & method.steps_in_time)
    margin = jnp.where(blurred, slack, jnp.where(floor > 0, _rounding(size), 0.0))
    cases = {
        INVALID: ~((price >= 0) & (price < jnp.inf)),
        TOO_LOW: price < floor - slack,
        NOT_DETERMINED: price <= floor + margin,
        TOO_HIGH: (price >= ceiling) | expired,
    }
    status = jnp.full(price.shape, OK)
    for code, applies in reversed(cases.items()):
        status = jnp.where(applies, code, status)
    return status


def _rounding(size: Array) -> Array:
    return jnp.finfo(size.dtype).eps * size


def _search(
    method: Method, optimizer: Any, contract: Vanilla, market: Market, price: Array
) -> tuple[Array, Array]:
    strike, root_time = contract.strike, jnp.sqrt(contract.expiry)
    discount, level = jnp.exp(-interest(market, contract.expiry)), forward(market, contract.expiry)
    european, exact = discount * contract.payoff(level), isinstance(method, ClosedForm)
    if exact:
        floor, ceiling = european, discount * jnp.where(contract.sign > 0, level, strike)
    else:
        floor, ceiling = price_bounds(contract, market)
    status = _screen(contract, market, price, european, (floor, ceiling), method)
    wanted = status == OK

    # Read as a European's, the price gives the answer or a vol near it.
    level = level if exact else jnp.maximum(level, 1e-3 * market.spot)
    unit, distance = discount * jnp.sqrt(level * strike), jnp.abs(jnp.log(level / strike))
    most = jnp.minimum(level, strike) * discount * (1 - 1e-15 if exact else 0.99)
    scaled = jnp.minimum(price - european, most) / unit
    if optimizer is not None:
        start = black_inverse.rough_inverse(distance, scaled) / root_time
        vol, outcome = _by_optimizer(
            method, optimizer, contract, market, floor, price, start, wanted
        )
    else:
        deviation, log_slope = black_inverse.inverse(distance, scaled)
        vol, vega = deviation / root_time, unit * jnp.exp(log_slope) * root_time
        if exact:
            blur = _rounding(jnp.where(floor > 0, jnp.maximum(market.spot, strike), price))
            outcome = jnp.where(vol > 0, OK, NOT_CONVERGED)
            outcome = jnp.where(blur > _VAGUEST_VOL * vega, NOT_DETERMINED, outcome)
        else:
            vol, outcome = search.newton(
                lambda vol: _price(method, contract, market, vol) - floor,
                price - floor,
                jnp.where(vol > 0, vol, 0.3),
                vega,
                wanted,
            )
    status = jnp.where(wanted, outcome, status)
    return jnp.where(status == OK, vol, jnp.nan), status.astype(jnp.int8)


def _by_optimizer(method: Method, optimizer: Any, *chunk: Any) -> tuple[Array, Array]:
    """Give each option an optimiser of its own, so that none affects another."""

    def one(contract: Vanilla, market: Market, floor: Array, price: Array, *rest: Array) -> tuple:
        contract, market = jax.tree.map(lambda x: x[None], (contract, market))

        def time_value(vol: Array) -> Array:
            return _price(method, contract, market, vol[None])[0] - floor

        return search.minimise(optimizer, time_value, price - floor, *rest)

    return jax.vmap(one)(*chunk)


def _search_any(
    method: Method, highest: bool, contract: Contract, market: Market, price: Array
) -> tuple[Array, Array]:
    """For a price that need not rise with the vol."""
    valid = jnp.isfinite(price) & (price >= contract.floor)
    target = jnp.where(valid, price, 0.0)
    share = _ON_BOUND if isinstance(method, ClosedForm) else _ON_NUMERICAL_BOUND
    vol, status = roots.lowest_or_highest(
        lambda log_vol: _price(method, contract, market, jnp.exp(log_vol)) - target,
        contract.expiry,
        share * jnp.maximum(jnp.abs(target), 1e-4 * market.spot),
        highest,
    )
    status = jnp.where(valid, status, INVALID).astype(jnp.int8)
    return jnp.where(_has_vol(status), vol, jnp.nan), status


def _has_vol(status: Array) -> Array:
    return (status == OK) | (status == NOT_UNIQUE)


class Search(NamedTuple):
    """How to look: by an Optax optimiser, if any; and for the `highest` vol or the lowest."""

    optimizer: Optimizer | None = None
    highest: bool = False


@functools.partial(custom_jvp, nondiff_argnums=(0, 1))
def invert(
    method: Method, how: Search, contract: Contract, market: Market, price: Array
) -> tuple[Array, Array]:
    """The vols at which `method` gives `price`, and a status code for each."""
    contract, market, price = lax.stop_gradient((contract, market, price))
    if behaves_as(contract, Vanilla):
        return _search(method, how.optimizer, contract, market, price)
    return _search_any(method, how.highest, contract, market, price)


@functools.partial(invert.defjvp, symbolic_zeros=True)
def _(method: Method, how: Search, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The implicit function theorem: the vol moves so that the model's price follows the quote."""
    vol, status = invert(method, how, *primals)
    solved = _has_vol(status)
    at = jnp.where(solved, vol, 0.3)
    vega = with_slope(lambda vol: _price(method, primals[0], primals[1], vol), at)[1]
    per_vega = jnp.where(solved, safe.divide(1.0, vega), 0.0)

    def miss(contract: Contract, market: Market, price: Array) -> Array:
        return price - _price(method, contract, market, at)

    change = sparse_jvp(miss, primals, tangents)[1]
    return (vol, status), (change * per_vega, SymbolicZero(jax.typeof(status).to_tangent_aval()))
