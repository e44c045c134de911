"""Greeks, by forward-mode differentiation of the price."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._contracts.base import Contract
from .._contracts.two_assets import OnTwoAssets
from .._contracts.vanilla import Vanilla
from .._markets.curves import shifted, zero_rate
from .._markets.market import Market, dividend_count
from .._methods.base import Method
from .._methods.term_closed_form import TermClosedForm
from .._models import heston
from .._models.base import Model, Shifted
from .._models.black_scholes import BlackScholes
from .._models.term_vol import TermVol
from .._numerics import safe
from .._numerics.derivatives import with_curvature, with_slope
from .dispatch import check_finite, dispatch
from .two_asset_greeks import two_asset_greeks

# As a share of the vol: enough to carry an exercise boundary across several nodes.
_VOLGA_BUMP = 0.05


class Greeks(eqx.Module):
    """A price and its sensitivities, per unit (1.0 is 100%) and per year.

    Curves and local vols are shifted in parallel. Under `Heston`, the vol that moves is both
    `sqrt(v0)` and `sqrt(theta)`; the other Greeks, theta included, hold today's variance still.

    Attributes:
        price: The price.
        delta: Its slope in spot.
        gamma: Its curvature in spot.
        theta: Its change as today moves forward, with the spot and every date fixed.
        vega: Its slope in vol.
        rho: Its slope in the rate.
        dividend_rho: Its slope in the dividend yield.
        vanna: The slope of delta in vol.
        volga: The slope of vega in vol.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array
    vanna: Array
    volga: Array


def _with_vol_shift(method: Method, model: Model, shift: Array) -> Model:
    if type(model) is BlackScholes:
        return eqx.tree_at(lambda model: model.vol, model, model.vol + shift)
    if isinstance(method, TermClosedForm) and type(model) is TermVol:
        return eqx.tree_at(lambda model: model.vols, model, model.vols + shift[:, None])
    if isinstance(model, heston.Heston):
        return heston.with_vol_shift(model, shift)
    return Shifted(model, shift)


def _decay(method: Method, contract: Contract, market: Market, model: Model, gamma: Array) -> Array:
    """What a year's diffusion adds to the price, at today's pace."""
    spot = market.spot
    if not isinstance(model, heston.Heston):
        return (model.local_vol(spot, jnp.zeros_like(spot)) * spot) ** 2 / 2 * gamma

    def price(spot: Array, v0: Array) -> Array:
        moved = eqx.tree_at(lambda x: (x[0].spot, x[1].v0), (market, model), (spot, v0))
        return method.price(contract, *moved)

    v0, wild = model.v0, model.vol_of_vol
    _, (slope, cross), (bend, _) = with_curvature(
        lambda v0: with_slope(lambda spot: price(spot, v0), spot), v0
    )
    diffusion = spot**2 * gamma / 2 + model.correlation * wild * spot * cross + wild**2 * bend / 2
    return v0 * diffusion + model.kappa * (model.theta - v0) * slope


def _theta(contract: Contract, market: Market, price: Array, delta: Array, decay: Array) -> Array:
    """The pricing equation gives theta, except where the option is exercised or expired."""
    spot, today = market.spot, jnp.zeros_like(price)
    rate, dividend_yield = zero_rate(market.rate, today), zero_rate(market.dividend_yield, today)
    theta = rate * price - (rate - dividend_yield) * spot * delta - decay
    return jnp.where(contract.has_ended(spot, price), 0.0, theta)


def _greeks(method: Method, contract: Contract, market: Market, model: Model) -> Greeks:
    zero = jnp.zeros_like(market.spot)

    def price(spot: Array, vol: Array, rates: Array) -> Array:
        moved = eqx.tree_at(
            lambda market: (market.spot, market.rate, market.dividend_yield),
            market,
            (spot, shifted(market.rate, rates[0]), shifted(market.dividend_yield, rates[1])),
        )
        return method.price(contract, moved, _with_vol_shift(method, model, vol))

    def in_spot(vol: Array) -> tuple[Array, Array, Array]:
        return with_curvature(lambda spot: price(spot, vol, no_shift), market.spot)

    def in_rates(direction: Array) -> Array:
        return jax.jvp(lambda rates: price(market.spot, zero, rates), (no_shift,), (direction,))[1]

    no_shift = jnp.stack([zero, zero])
    (value, delta, gamma), (vega, vanna, _), (volga, _, _) = with_curvature(in_spot, zero)
    rho, dividend_rho = jax.lax.map(in_rates, jnp.eye(2)[:, :, None] + no_shift)
    if method.exercises_at_nodes:
        bump = _VOLGA_BUMP * model.local_vol(market.spot, zero)
        bumped = jax.lax.map(
            lambda vol: price(market.spot, vol, no_shift), jnp.stack([bump, -bump])
        )
        volga = jnp.where(
            contract.is_european, volga, safe.divide(sum(bumped) - 2 * value, bump**2)
        )
    theta = _theta(contract, market, value, delta, _decay(method, contract, market, model, gamma))
    if isinstance(contract, Vanilla):
        # A vanilla is convex, so a negative figure is noise around zero. The exception is a put
        # with cash dividends, which the floor under the spot can make concave.
        convex = (contract.sign > 0) | (dividend_count(market, contract.expiry) == 0)
        noise = 1e-6 * market.spot
        gamma = jnp.where((gamma < 0) & (convex | (gamma * market.spot**2 > -noise)), 0.0, gamma)
        vega = jnp.where((vega < 0) & (convex | (vega > -noise)), 0.0, vega)
    return Greeks(value, delta, gamma, theta, vega, rho, dividend_rho, vanna, volga)


def unchecked_greeks(
    contract: Contract, market: Market, model: Model, method: Method | None = None
) -> Greeks:
    """As `greeks`, leaving a price that is no number in its place."""
    task = two_asset_greeks if isinstance(contract, OnTwoAssets) else _greeks
    return dispatch(task, contract, market, model, method)


def greeks(
    contract: Contract, market: Market, model: Model, *, method: Method | None = None
) -> Greeks:
    """Price a batch of options with their Greeks. The arguments are those of `price`.

    Options on two assets give `TwoAssetGreeks`.
    """
    result = unchecked_greeks(contract, market, model, method)
    check_finite(result.price, method, contract, market, model)
    return result
