"""The Greeks of options on two assets."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._markets.curves import shifted, zero_rate
from jaxfd._markets.market import Market
from jaxfd._markets.two_assets import assets
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._models.two_assets import TwoAssetBlackScholes


class TwoAssetGreeks(eqx.Module, Tabular):
    """A price and its sensitivities, in the units of `Greeks`.

    Attributes:
        price, theta, rho: As in `Greeks`.
        delta, gamma, vega, dividend_rho: One for each asset, along a last axis of 2.
        cross_gamma: The slope of either delta in the other spot.
        correlation_vega: The slope of the price in the correlation.
    """

    price: Array
    delta: Float[Array, "*batch 2"]
    gamma: Float[Array, "*batch 2"]
    cross_gamma: Array
    theta: Array
    vega: Float[Array, "*batch 2"]
    rho: Array
    dividend_rho: Float[Array, "*batch 2"]
    correlation_vega: Array

    def _columns(self) -> Columns:
        columns = {}
        for name, values in vars(self).items():
            if values is not None and name in ("delta", "gamma", "vega", "dividend_rho"):
                columns[name], columns[f"{name}2"] = values[..., 0], values[..., 1]
            else:
                columns[name] = values
        return columns


def _moved(
    market: Market, model: TwoAssetBlackScholes, shift: Float[Array, "6 lanes"]
) -> tuple[Market, TwoAssetBlackScholes]:
    """Move both vols, both yields, the rate and the correlation."""
    yields: Any = market.dividend_yield
    curves = isinstance(yields, tuple)
    yields = tuple(map(shifted, yields, shift[2:4])) if curves else yields + shift[2:4].T
    rate, vol = shifted(market.rate, shift[4]), model.vol + shift[:2].T
    return (
        eqx.tree_at(lambda x: (x.dividend_yield, x.rate), market, (yields, rate)),
        eqx.tree_at(lambda x: (x.vol, x.correlation), model, (vol, model.correlation + shift[5])),
    )


def two_asset_greeks(
    method: Method, contract: Contract, market: Market, model: TwoAssetBlackScholes
) -> tuple[TwoAssetGreeks, Checked]:
    spot, none = market.spot, jnp.zeros((6, len(market.spot)))

    solved = method._given(method._solution(contract, market, model))

    def at(move: Float[Array, "2"]) -> tuple[Array, Checked]:
        moved = eqx.tree_at(lambda x: x.spot, market, spot + move)
        return (checked := solved._checked(contract, moved, model)).price, checked

    def with_delta(move: Array) -> tuple[Array, tuple[Checked, Array]]:
        delta, checked = jax.jacfwd(at, has_aux=True)(move)
        return delta, (checked, delta)

    def slope(direction: Array) -> Array:
        return jax.jvp(
            lambda shift: method.price(contract, *_moved(market, model, shift)),
            (none,),
            (direction[:, None] + none,),
        )[1]

    hessian, (checked, delta) = jax.jacfwd(with_delta, has_aux=True)(jnp.zeros(2))
    value = checked.price
    gamma, cross = jnp.diagonal(hessian, axis1=1, axis2=2), hessian[:, 0, 1]
    slopes = jax.lax.map(slope, jnp.eye(6))

    today = jnp.zeros_like(value)
    rate = zero_rate(market.rate, today)
    yields = jnp.stack([zero_rate(asset.dividend_yield, today) for asset in assets(market)], -1)
    drift = jnp.sum((rate[:, None] - yields) * spot * delta, axis=-1)
    sway = model.vol * spot
    decay = jnp.sum(sway**2 * gamma, -1) / 2 + model.correlation * sway.prod(-1) * cross
    theta = jnp.where(contract.has_ended(spot, value), 0.0, rate * value - drift - decay)
    vega, dividend_rho = slopes[:2].T, slopes[2:4].T
    return TwoAssetGreeks(
        value, delta, gamma, cross, theta, vega, slopes[4], dividend_rho, slopes[5]
    ), checked
