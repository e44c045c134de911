"""American vanillas from the integral equation of their exercise boundary.

The method is that of Andersen, Lake and Offengenden (2016). A call is priced as the put with spot
and strike, and rate and yield, exchanged.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.coverage import AMERICAN, FLAT, NO_CASH, NO_WAIT, Coverage, Requirement
from jaxfd._methods.formulas.black import black_scholes
from jaxfd._methods.limits import as_put, perpetual_power
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import quadrature, safe
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.interpolation import chebyshev_sum
from jaxfd._numerics.normal import fast_cdf, quick_cdf

# Beyond this much interest or yield over the option's life, the iteration loses accuracy.
_MAX_GROWTH = 0.75
# So it does once a put's negative yield, less so many times its rate, adds up to this.
_RATE_WEIGHT, _MAX_COST = 5.0, 0.1
# In deviations. Beyond it, too few of `quick_cdf`'s digits are left to lead the iteration.
_DEEPEST_GUESS = 4.5
_NODES = 7
# Where a put's forward rises by more than this many deviations, the nodes may miss its premium.
_STEEP = 6.0

Depth = Float[Array, "nodes lanes"]
"""The boundary's depth below its limit, in logs, at Chebyshev nodes in the root of the life."""


class _Put(NamedTuple):
    """A put with a strike of one and a positive rate."""

    expiry: Array
    vol: Array
    rate: Array
    dividend_yield: Array

    def log_limit(self) -> Array:
        """The log of the boundary just before expiry."""
        return jnp.log(self.rate / safe.at_least(self.dividend_yield, self.rate))

    def flows(
        self, time: Array, log_ratio: Array, chance: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Today's value of one unit of cash, and of the asset per unit of spot, paid at `time`
        if the spot is then on one side of today's spot over `exp(log_ratio)`.

        Args:
            chance: From the deviations by which it is expected above, to the chance of that side.
        """
        deviation = self.vol * jnp.sqrt(time)
        d2 = (log_ratio + (self.rate - self.dividend_yield) * time) * (
            1 / deviation
        ) - deviation / 2
        return (
            jnp.exp(-self.rate * time) * chance(d2),
            jnp.exp(-self.dividend_yield * time) * chance(d2 + deviation),
        )


def _first_guess(put: _Put, life: Array) -> Array:
    """A boundary that starts at its limit and decays towards the perpetual put's."""
    power = perpetual_power(put.rate, put.dividend_yield, put.vol)
    limit = jnp.exp(put.log_limit())
    perpetual = jnp.minimum(power / (1 + power) / limit, 1 - 1e-9)
    deviation = put.vol * jnp.sqrt(life)
    usual = jnp.where(put.dividend_yield > put.rate, 0.8, 2.0) * deviation
    # Where exercise earns next to nothing, it pays only with the strike far out in the normal's
    # tail. The iteration would crawl there, and leave rho unsettled.
    earned = (put.rate + jnp.maximum(-put.dividend_yield, 0.0)) * life
    tail = jnp.minimum(safe.sqrt(2 * jnp.log(deviation / (200 * earned))), _DEEPEST_GUESS)
    speed = jnp.maximum(usual, tail * deviation + put.log_limit())
    return limit * (perpetual + (1 - perpetual) * jnp.exp(-speed / (1 - perpetual)))


def _later(nodes: int) -> Float[np.ndarray, "points nodes nodes"]:
    """The matrix that interpolates from the nodes to the points of each one's integral."""
    roots, rule = (
        quadrature.chebyshev_nodes(nodes)[1:],
        quadrature.root_ended_rule(max(nodes, 5)),
    )
    places = np.sqrt(1 - rule.points)[:, None] * roots
    return quadrature.interpolation_matrix(nodes, places)[..., 1:]


def _lives(put: _Put, nodes: int) -> Depth:
    return quadrature.chebyshev_nodes(nodes)[1:, None] ** 2 * put.expiry


def _matched(put: _Put, depth: Depth, ahead: Float[Array, "points nodes lanes"]) -> Depth:
    """Value matching: the boundary is a ratio of two expectations, given its depth `ahead`."""
    life, rule = _lives(put, len(depth)), quadrature.root_ended_rule(len(ahead))
    times, weights = rule.points[:, None, None] * life, rule.weights[:, None, None]
    cash, asset = put.flows(life, put.log_limit() - depth, quick_cdf)
    cash_flow, asset_flow = put.flows(times, ahead - depth, quick_cdf)
    cash += put.rate * life * sum(weights * cash_flow)
    asset += put.dividend_yield * life * sum(weights * asset_flow)
    return cash / asset


def _depth_of(put: _Put, boundary: Depth) -> Depth:
    return safe.at_least(put.log_limit() - jnp.log(boundary), 0.0)


@functools.partial(custom_jvp, nondiff_argnums=(1,))
def _boundary(put: _Put, nodes: int) -> Depth:
    """Iterating on value matching converges for any drift. The depth's square is what is smooth."""

    # The log opens each pass, since closing with it would keep the sums from vectorising.
    def improve(boundary: Depth, _: None) -> tuple[Depth, None]:
        depth = _depth_of(put, boundary)
        return _matched(put, depth, safe.sqrt(quadrature.combined(_later(nodes), depth**2))), None

    guess = _first_guess(put, _lives(put, nodes))
    return _depth_of(put, lax.scan(improve, guess, length=nodes + 2)[0])


@_boundary.defjvp
def _(nodes: int, primals: tuple[_Put], tangents: tuple[_Put]) -> tuple[Depth, Depth]:
    """The boundary moves so that it still matches, which spares differentiating every pass."""
    depth, later = _boundary(primals[0], nodes), _later(nodes)
    ahead = safe.sqrt(later @ depth**2)
    # With a copy of the terms for each node, one backward pass gives every node's own slopes.
    copies = _Put(*(jnp.broadcast_to(term, depth.shape) for term in primals[0]))
    _, pull = jax.vjp(lambda put, *rest: _depth_of(put, _matched(put, *rest)), copies, depth, ahead)
    in_terms, in_own, in_ahead = pull(jnp.ones_like(depth))
    spread = quadrature.total(safe.divide(in_ahead, ahead)[:, :, None] * later[..., None])
    coupling = spread * depth + np.eye(nodes)[..., None] * in_own
    direct: Any = sum(slope * dot for slope, dot in zip(in_terms, tangents[0], strict=True))

    def settle(change: Depth, _: None) -> tuple[Depth, None]:
        return direct + sum(coupling[:, k] * change[k] for k in range(nodes)), None

    return depth, lax.scan(settle, direct, length=2 * nodes + 2)[0]


def _premium(put: _Put, spot: Array, depth: Array) -> Array:
    """The value of the interest earned, less the yield lost, while the put is exercised."""
    nodes, height = len(depth), jnp.log(spot) - put.log_limit()
    # At a low vol the integrand has a corner where the forward crosses the boundary.
    fall = (put.dividend_yield - put.rate) * put.expiry
    split = lax.stop_gradient(jnp.clip(safe.divide(height, jnp.maximum(fall, 0.0)), 0.1, 0.9))
    near, far = (
        quadrature.root_ended_rule(2 * nodes + 2, 1.3),
        quadrature.root_ended_rule(nodes + 3),
    )
    shares = jnp.concatenate(
        [near.points[:, None] * split, split + far.points[:, None] * (1 - split)]
    )
    weights = jnp.concatenate([near.weights[:, None] * split, far.weights[:, None] * (1 - split)])
    series = quadrature.chebyshev_transform(nodes)[:, 1:] @ depth**2
    below = safe.sqrt(chebyshev_sum(series, jnp.sqrt(1 - shares)))
    # Far out of the money the whole price is a tail, which must keep its digits.
    degree = min(nodes + 5, 20)
    cash, asset = put.flows(shares * put.expiry, height + below, lambda d: fast_cdf(-d, degree))
    flow = put.rate * cash - put.dividend_yield * spot * asset
    return put.expiry * jnp.sum(weights * flow, axis=0)


def _converges(contract: Vanilla, market: Market, model: Model) -> Numbers:
    rate, dividend_yield = as_put(contract.sign, market.rate, market.dividend_yield)
    never_early = (rate <= 0) & (dividend_yield >= rate)
    moderate = [abs(x) * contract.expiry <= _MAX_GROWTH for x in (rate, dividend_yield)]
    # A negative yield makes the iteration's divisor a difference, which at a low rate cancels.
    steady = -(dividend_yield + _RATE_WEIGHT * rate) * contract.expiry <= _MAX_COST
    return never_early | ((rate > 0) & moderate[0] & moderate[1] & steady)


_ONE_BOUNDARY = Requirement(
    f"one exercise boundary (for at most {_MAX_GROWTH:g} of interest or yield over the life, "
    "and less if one is negative and the other small)",
    _converges,
)


class BoundaryIntegral(Method):
    """American vanillas with a flat vol, rate and yield, many times faster than any grid.

    The cost grows as the cube of `nodes`, and the error falls about threefold with each one.

    Args:
        nodes: Points at which the exercise boundary is found.
    """

    nodes: int = eqx.field(static=True, default=_NODES, kw_only=True)

    coverage: ClassVar = (
        Coverage((Vanilla,), (BlackScholes,), (AMERICAN, NO_WAIT, FLAT, NO_CASH, _ONE_BOUNDARY)),
    )
    takes_singles: ClassVar[bool] = True
    quick: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    runs_backwards: ClassVar[bool] = True
    backward_lanes: ClassVar[int] = 512
    chunk_sizes: ClassVar[tuple[int, int]] = (32, 512)

    def __check_init__(self) -> None:
        check_integer("nodes", self.nodes, 4, 32)

    @property
    def loops_over_chunks(self) -> bool:  # type: ignore[override]
        """With more nodes, a small chunk is too large for XLA to make one kernel of it."""
        return self.nodes <= _NODES

    @property
    def _checks_itself(self) -> bool:
        return self.nodes == _NODES

    def _finer(self, contract: Contract, market: Market, model: Model) -> list[Method]:
        return [self._with(nodes=factor * _NODES) for factor in (2, 4)]

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        """A drift that swamps the vol leaves the put its time value only in a thin layer around the
        strike. That is earned in the first moments of the life, where there are few nodes."""
        assert isinstance(contract, Vanilla) and isinstance(model, BlackScholes)
        spot, strike = as_put(contract.sign, market.spot, contract.strike)
        rate, dividend_yield = as_put(contract.sign, market.rate, market.dividend_yield)
        drift = rate - dividend_yield
        steep = drift * jnp.sqrt(contract.expiry) > _STEEP * model.vol
        layer = strike * model.vol**2 / (2 * jnp.where(steep, drift, 1.0))
        within = steep & (jnp.abs(spot - strike) < 6 * layer)
        error = jnp.where(within, layer / 2 * (_NODES / self.nodes) ** 4, 0.0)
        price = self.price(contract, market, model)
        return Checked.of(price, error, contract._notional(market.spot))

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        assert isinstance(contract, Vanilla) and isinstance(model, BlackScholes)
        spot, strike = as_put(contract.sign, market.spot, contract.strike)
        rate, dividend_yield = as_put(contract.sign, market.rate, market.dividend_yield)
        early = (rate * contract.expiry > 1e-15) & (abs(dividend_yield) * contract.expiry < 50)
        terms = contract.expiry, safe.at_least(model.vol, 1e-8), rate, dividend_yield
        put = _Put(*(jnp.where(early, term, 0.1) for term in terms))
        # With next to no vol both expectations underflow, and the boundary is at its limit anyway.
        drift = lax.stop_gradient(jnp.abs(put.rate - put.dividend_yield) * jnp.sqrt(put.expiry))
        depth = _boundary(put._replace(vol=safe.at_least(put.vol, drift / 200)), self.nodes)
        # With a spot or strike of zero, the put is exercised at once or worth nothing.
        sized = (spot > 0) & (strike > 0)
        ratio = jnp.where(sized, spot, 1.0) / jnp.where(sized, strike, 1.0)
        premium = strike * safe.at_least(_premium(put, ratio, depth), 0.0)
        held = black_scholes(contract, market, model) + jnp.where(early, premium, 0.0)
        payoff = contract.payoff(market.spot)
        inside = ~sized | (jnp.log(ratio) <= put.log_limit() - depth[-1])
        return jnp.where(early & (inside | (held < payoff)), payoff, held)
