"""The Greeks of a contract on several assets, by differentiating a grid's price."""

import itertools
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.moves import Moves, as_matrix
from jaxfd._models.base import Model
from jaxfd._numerics.derivatives import with_slope
from jaxfd._verbs.greeks_result import MOVES


def _theta(contract: Contract, market: Market, model: Model, found: dict[str, Array]) -> Array:
    """From the pricing equation of lognormal assets."""
    spot, price = market.spot, found["price"]
    rates = [own._short_rates() for own in market._assets()]
    growth = jnp.stack([rate - income for rate, income in rates], -1)
    covariance = jnp.moveaxis(jnp.array(model._process(market).covariance()), -1, 0)
    decay = jnp.einsum("lij,li,lj,lij->l", covariance, spot, spot, found["cross_gamma"]) / 2
    theta = rates[0][0] * price - jnp.sum(growth * spot * found["delta"], -1) - decay
    return jnp.where(contract.has_ended(spot, price), 0.0, theta)


def _in_spots(method: Method, contract: Contract, market: Market, model: Model) -> dict[str, Any]:
    """Only the reading of the solution is differentiated."""
    solved, spot = method._given(method._solution(contract, market, model)), market.spot

    def at(move: Array) -> tuple[Array, Checked]:
        moved = Moves()._with(spot=1 + move / spot).applied(market, model)
        return (checked := solved._checked(contract, *moved)).price, checked

    def with_delta(move: Array) -> tuple[Array, tuple[Checked, Array]]:
        delta, checked = jax.jacfwd(at, has_aux=True)(move)
        return delta, (checked, delta)

    hessian, (checked, delta) = jax.jacfwd(with_delta, has_aux=True)(jnp.zeros(spot.shape[-1]))
    hessian = (hessian + hessian.mT) / 2
    found = {"checked": checked, "price": checked.price, "delta": delta, "cross_gamma": hessian}
    found["gamma"] = jnp.diagonal(hessian, axis1=1, axis2=2)
    return found | {"theta": _theta(contract, market, model, found)}


def joint_figures(
    wanted: Collection[str], method: Method, contract: Contract, market: Market, model: Model
) -> dict[str, Any]:
    """By the names of `JointGreeks`. `"checked"` is the price with its error."""
    found = _in_spots(method, contract, market, model)
    names = [x for x in ("vega", "dividend_rho", "rho", "correlation_vega") if x in wanted]
    none = Moves.of(len(market.spot), len(market._assets()), [MOVES[name] for name in names])
    if not names:
        return found
    values, structure = jax.tree.flatten(none)
    edges = list(itertools.accumulate(x[0].size for x in values))

    def slope(direction: Array) -> Array:
        def price(size: Array) -> Array:
            parts = zip(values, jnp.split(size * direction, edges[:-1]), strict=True)
            moves = jax.tree.unflatten(
                structure, [x + part.reshape(x.shape[1:]) for x, part in parts]
            )
            return method.price(contract, *moves.applied(market, model))

        return with_slope(price, jnp.zeros(()))[1]

    slopes = jnp.split(jax.lax.map(slope, jnp.eye(edges[-1])).T, edges[:-1], axis=1)
    found |= {
        name: x.reshape(like.shape) for name, x, like in zip(names, slopes, values, strict=True)
    }
    if "correlation_vega" in found:
        found["correlation_vega"] = as_matrix(found["correlation_vega"])
    return found
