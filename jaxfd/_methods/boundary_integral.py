"""American vanillas from the integral equation of their exercise boundary.

The method is that of Andersen, Lake and Offengenden (2016). A call is priced as the put with spot
and strike, and rate and yield, exchanged.
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import AMERICAN, FLAT, NO_CASH, NO_WAIT, Coverage, Requirement
from jaxfd._methods.formulas.black import black_scholes
from jaxfd._methods.limits import as_put, perpetual_power
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import quadrature, safe
from jaxfd._numerics.interpolation import chebyshev_sum
from jaxfd._numerics.normal import fast_cdf

# Beyond this much interest or yield over the option's life, the iteration loses accuracy.
_MAX_GROWTH = 0.75


class _Put(NamedTuple):
    """A put with a strike of one and a positive rate."""

    expiry: Array
    vol: Array
    rate: Array
    dividend_yield: Array

    def log_limit(self) -> Array:
        """The log of the boundary just before expiry."""
        return jnp.log(self.rate / safe.at_least(self.dividend_yield, self.rate))

    def flows(self, time: Array, log_ratio: Array, sign: int, degree: int) -> tuple[Array, Array]:
        """Today's value of one unit of cash, and of the asset per unit of spot, paid at `time`
        if the spot is then above (`sign` 1) or below (-1) today's spot over `exp(log_ratio)`."""
        deviation = self.vol * jnp.sqrt(time)
        d2 = (log_ratio + (self.rate - self.dividend_yield) * time) * (
            1 / deviation
        ) - deviation / 2
        return (
            jnp.exp(-self.rate * time) * fast_cdf(sign * d2, degree),
            jnp.exp(-self.dividend_yield * time) * fast_cdf(sign * (d2 + deviation), degree),
        )


def _first_guess(put: _Put, life: Array) -> Array:
    """A boundary that starts at its limit and decays towards the perpetual put's."""
    power = perpetual_power(put.rate, put.dividend_yield, put.vol)
    limit = jnp.exp(put.log_limit())
    perpetual = jnp.minimum(power / (1 + power) / limit, 1 - 1e-9)
    speed = jnp.where(put.dividend_yield > put.rate, 0.8, 2.0) * put.vol * jnp.sqrt(life)
    return limit * (perpetual + (1 - perpetual) * jnp.exp(-speed / (1 - perpetual)))


def _boundary(put: _Put, nodes: int) -> Float[Array, "nodes lanes"]:
    """The boundary's depth below its limit, in logs, at Chebyshev nodes in the root of the life.

    Value matching says that the boundary is the ratio of two expectations that depend on it, and
    iterating on that converges for any drift. The square of the depth is what is smooth.
    """
    # With next to no vol both expectations underflow, and the boundary is at its limit anyway.
    drift = jnp.abs(put.rate - put.dividend_yield) * jnp.sqrt(put.expiry)
    put = put._replace(vol=safe.at_least(put.vol, lax.stop_gradient(drift) / 200))
    roots = quadrature.chebyshev_nodes(nodes)[1:]
    rule = quadrature.root_ended_rule(nodes + 1)
    life = roots[:, None] ** 2 * put.expiry
    times, weights = rule.points[:, None, None] * life, rule.weights[:, None, None]
    later = quadrature.interpolation_matrix(nodes, np.sqrt(1 - rule.points)[:, None] * roots)[
        ..., 1:
    ]
    limit, degree = put.log_limit(), min(nodes + 3, 20)

    def depth_of(boundary: Array) -> Array:
        return safe.at_least(limit - jnp.log(boundary), 0.0)

    # The log opens each pass, since closing with it would keep the sums from vectorising.
    def improve(boundary: Array, _: None) -> tuple[Array, None]:
        depth = depth_of(boundary)
        cash, asset = put.flows(life, limit - depth, 1, degree)
        cash_flow, asset_flow = put.flows(times, safe.sqrt(later @ depth**2) - depth, 1, degree)
        cash += put.rate * life * sum(weights * cash_flow)
        asset += put.dividend_yield * life * sum(weights * asset_flow)
        return cash / asset, None

    return depth_of(lax.scan(improve, _first_guess(put, life), length=nodes + 2)[0])


def _premium(put: _Put, spot: Array, depth: Array) -> Array:
    """The value of the interest earned, less the yield lost, while the put is exercised."""
    nodes, height = len(depth), jnp.log(spot) - put.log_limit()
    # At a low vol the integrand has a corner where the forward crosses the boundary.
    fall = (put.dividend_yield - put.rate) * put.expiry
    split = lax.stop_gradient(jnp.clip(safe.divide(height, jnp.maximum(fall, 0.0)), 0.1, 0.9))
    near, far = (quadrature.root_ended_rule(2 * nodes + 2, power) for power in (1.3, 1.0))
    shares = jnp.concatenate(
        [near.points[:, None] * split, split + far.points[:, None] * (1 - split)]
    )
    weights = jnp.concatenate([near.weights[:, None] * split, far.weights[:, None] * (1 - split)])
    series = quadrature.chebyshev_transform(nodes)[:, 1:] @ depth**2
    below = safe.sqrt(chebyshev_sum(series, jnp.sqrt(1 - shares)))
    cash, asset = put.flows(shares * put.expiry, height + below, -1, min(nodes + 5, 20))
    flow = put.rate * cash - put.dividend_yield * spot * asset
    return put.expiry * jnp.sum(weights * flow, axis=0)


def _converges(contract: Vanilla, market: Market, model: Model) -> Numbers:
    rate, dividend_yield = as_put(contract.sign, market.rate, market.dividend_yield)
    never_early = (rate <= 0) & (dividend_yield >= rate)
    moderate = [abs(x) * contract.expiry <= _MAX_GROWTH for x in (rate, dividend_yield)]
    return never_early | ((rate > 0) & moderate[0] & moderate[1])


_ONE_BOUNDARY = Requirement(
    f"one exercise boundary (for at most {_MAX_GROWTH:g} of interest or yield over the life)",
    _converges,
)


class BoundaryIntegral(Method):
    """American vanillas with a flat vol, rate and yield, many times faster than any grid.

    The cost grows as the cube of `nodes`, and the error falls about threefold with each one.

    Args:
        nodes: Points at which the exercise boundary is found.
    """

    nodes: int = eqx.field(static=True, default=7, kw_only=True)

    coverage: ClassVar = (
        Coverage((Vanilla,), (BlackScholes,), (AMERICAN, NO_WAIT, FLAT, NO_CASH, _ONE_BOUNDARY)),
    )
    takes_singles: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    runs_backwards: ClassVar[bool] = True
    chunk_sizes: ClassVar[tuple[int, int]] = (16, 512)

    def __check_init__(self) -> None:
        check_integer("nodes", self.nodes, 4, 32)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Vanilla) and isinstance(model, BlackScholes)
        spot, strike = as_put(contract.sign, market.spot, contract.strike)
        rate, dividend_yield = as_put(contract.sign, market.rate, market.dividend_yield)
        early = (rate * contract.expiry > 1e-15) & (abs(dividend_yield) * contract.expiry < 50)
        terms = contract.expiry, safe.at_least(model.vol, 1e-8), rate, dividend_yield
        put = _Put(*(jnp.where(early, term, 0.1) for term in terms))
        depth = _boundary(put, self.nodes)
        # With a spot or strike of zero, the put is exercised at once or worth nothing.
        sized = (spot > 0) & (strike > 0)
        ratio = jnp.where(sized, spot, 1.0) / jnp.where(sized, strike, 1.0)
        premium = strike * safe.at_least(_premium(put, ratio, depth), 0.0)
        held = black_scholes(contract, market, model) + jnp.where(early, premium, 0.0)
        payoff = contract.payoff(market.spot)
        inside = ~sized | (jnp.log(ratio) <= put.log_limit() - depth[-1])
        return jnp.where(early & (inside | (held < payoff)), payoff, held)
