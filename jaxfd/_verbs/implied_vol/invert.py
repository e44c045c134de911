"""Implied vols for one chunk of options."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.derivatives import sparse_jvp, with_slope
from jaxfd._numerics.minimise.optimizer import Optimizer
from jaxfd._verbs.implied_vol import roots, search
from jaxfd._verbs.implied_vol.opening import ON_BOUND, ON_NUMERICAL_BOUND, opening, rounding
from jaxfd._verbs.implied_vol.status import (
    INVALID,
    NOT_CONVERGED,
    NOT_DETERMINED,
    NOT_UNIQUE,
    OK,
)

# A vol is not determined if rounding the price to a float moves it by more than this.
_VAGUEST_VOL = 1e-4
_NEARBY = 1.05


def _price(method: Method, contract: Contract, market: Market, vol: Array) -> Array:
    return method.price(contract, market, BlackScholes(vol))


def _search(
    method: Method, optimizer: Any, contract: Vanilla, market: Market, price: Array
) -> tuple[Array, Array]:
    exact = isinstance(method, ClosedForm)
    status, floor, vol, vega = opening(contract, market, price, exact, method.steps_in_time)
    wanted = status == OK
    if optimizer is not None:
        # An exact start would leave the optimiser nothing to do.
        chunk = contract, market, floor, price, _NEARBY * vol, wanted
        vol, outcome = _by_optimizer(method, optimizer, *chunk)
    elif exact:
        blur = rounding(jnp.where(floor > 0, jnp.maximum(market.spot, contract.strike), price))
        outcome = jnp.where(vol > 0, OK, NOT_CONVERGED)
        outcome = jnp.where(blur > _VAGUEST_VOL * vega, NOT_DETERMINED, outcome)
    else:

        def time_value(vol: Array, _: Array) -> Array:
            return _price(method, contract, market, vol) - floor

        vol, outcome = search.newton(time_value, price - floor, vol, vega, wanted)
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
    share = ON_BOUND if isinstance(method, ClosedForm) else ON_NUMERICAL_BOUND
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


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def following(
    method: Method, vol: Array, solved: Array, contract: Contract, market: Market, price: Array
) -> Array:
    """A `vol` already found, which moves so that the model's price follows the quote."""
    return vol


@functools.partial(following.defjvp, symbolic_zeros=True)
def _(method: Method, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The implicit function theorem."""
    vol, solved = following(method, *primals), primals[1] > 0
    at = jnp.where(solved, vol, 0.3)
    vega = with_slope(lambda vol: _price(method, primals[2], primals[3], vol), at)[1]
    per_vega = jnp.where(solved, safe.divide(1.0, vega), 0.0)

    def miss(contract: Contract, market: Market, price: Array) -> Array:
        return price - _price(method, contract, market, at)

    return vol, sparse_jvp(miss, primals[2:], tangents[2:])[1] * per_vega


def invert(
    method: Method, how: Search, contract: Contract, market: Market, price: Array
) -> tuple[Array, Array]:
    """The vols at which `method` gives `price`, and a status code for each."""
    constant: tuple[Any, Market, Array] = lax.stop_gradient((contract, market, price))
    if behaves_as(contract, Vanilla):
        vol, status = _search(method, how.optimizer, *constant)
    else:
        vol, status = _search_any(method, how.highest, *constant)
    return following(method, vol, _has_vol(status), contract, market, price), status
