"""Implied vols for one chunk of options."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ..._contracts.vanilla import Vanilla
from ..._markets.market import Market, interest
from ..._methods.base import Method
from ..._methods.closed_form import ClosedForm
from ..._models.black_scholes import BlackScholes
from ..._numerics import black_inverse, safe
from ..._numerics.derivatives import sparse_jvp, with_slope
from . import search
from .bounds import forward, price_bounds
from .status import INVALID, NOT_CONVERGED, NOT_DETERMINED, OK, TOO_HIGH, TOO_LOW

# A price within this share of the larger of spot and strike from a bound is taken to be on it.
_ON_BOUND = 1e-12
# A vol is not determined if rounding the price to a float moves it by more than this.
_VAGUEST_VOL = 1e-4


def _price(method: Method, contract: Vanilla, market: Market, vol: Array) -> Array:
    return method.price(contract, market, BlackScholes(vol))


def _search(
    method: Method, optimizer: Any, contract: Vanilla, market: Market, price: Array
) -> tuple[Array, Array]:
    expiry, exact = contract.expiry, isinstance(method, ClosedForm)
    discount, level = jnp.exp(-interest(market, expiry)), forward(market, expiry)
    european = discount * contract.payoff(level)
    if exact:
        floor, ceiling = european, discount * jnp.where(contract.sign > 0, level, contract.strike)
    else:
        floor, ceiling = price_bounds(contract, market)
    size = jnp.maximum(market.spot, contract.strike)
    slack = _ON_BOUND * size
    status = jnp.select(
        [
            ~((price >= 0) & (price < jnp.inf)),
            price < floor - slack,
            price <= floor + jnp.where(exact | (floor == 0), 0.0, slack),
            (price >= ceiling) | (expiry <= 0),
        ],
        [INVALID, TOO_LOW, NOT_DETERMINED, TOO_HIGH],
        OK,
    )
    wanted = status == OK

    # Read as a European's, the price gives the answer or a vol a little above it.
    level = jnp.maximum(level, 1e-3 * market.spot)
    unit = discount * jnp.sqrt(level * contract.strike)
    distance = jnp.abs(jnp.log(level / contract.strike))
    scaled = jnp.minimum(
        (price - european) / unit, (1 - 1e-15 if exact else 0.99) * jnp.exp(-distance / 2)
    )
    if optimizer is not None:
        start = black_inverse.rough_inverse(distance, scaled) / jnp.sqrt(expiry)
        vol, outcome = _by_optimizer(
            method, optimizer, contract, market, floor, price, start, wanted
        )
    elif exact:
        deviation, log_slope = black_inverse.inverse(distance, scaled)
        vol, vega = deviation / jnp.sqrt(expiry), unit * jnp.exp(log_slope) * jnp.sqrt(expiry)
        rounding = jnp.finfo(vol.dtype).eps * jnp.where(floor > 0, size, price)
        outcome = jnp.select(
            [rounding > _VAGUEST_VOL * vega, vol > 0], [NOT_DETERMINED, OK], NOT_CONVERGED
        )
    else:
        start = black_inverse.inverse(distance, scaled, (9, 9))[0] / jnp.sqrt(expiry)
        vol, outcome = search.newton(
            lambda vol: _price(method, contract, market, vol) - floor,
            price - floor,
            jnp.where(start > 0, start, 0.3),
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


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def invert(
    method: Method, optimizer: Any, contract: Vanilla, market: Market, price: Array
) -> tuple[Array, Array]:
    """The vols at which `method` gives `price`, and a status code for each."""
    return _search(method, optimizer, *lax.stop_gradient((contract, market, price)))


@functools.partial(invert.defjvp, symbolic_zeros=True)
def _(method: Method, optimizer: Any, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The implicit function theorem: the vol moves so that the model's price follows the quote."""
    vol, status = invert(method, optimizer, *primals)
    solved = status == OK
    at = jnp.where(solved, vol, 0.3)
    vega = with_slope(lambda vol: _price(method, *primals[:2], vol), at)[1]
    per_vega = jnp.where(solved, safe.divide(1.0, vega), 0.0)

    def miss(contract: Vanilla, market: Market, price: Array) -> Array:
        return price - _price(method, contract, market, at)

    change = sparse_jvp(miss, primals, tangents)[1]
    return (vol, status), (change * per_vega, SymbolicZero(jax.typeof(status).to_tangent_aval()))
