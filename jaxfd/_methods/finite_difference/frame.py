"""The moving frame: how a node's spot changes with time.

A node `x` stands at the spot `S = growth(t) (x - paid(t))`. By default it follows the forward,
drifting at `r - q` and dropping with each dividend. That leaves pure diffusion: forwards are
exact, dividends need no interpolation, and zero vol is no special case.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market, carry, escrow, interest, is_escrowed
from jaxfd._models.base import Model
from jaxfd._numerics import safe

# In log spot.
_WIDE_CELL = 0.025


class Frame(NamedTuple):
    """How far the nodes fall behind the forward.

    Attributes:
        market: The market whose forward they follow.
        still: Whether they do not drift at all, so as to stay on a corner of the payoff.
        residual_drift: Otherwise, the constant drift they leave to the equation.
        expiry: Up to when any escrow covers the dividends.
    """

    market: Market
    still: Array
    residual_drift: Array
    expiry: Array

    def lag(self, time: Array) -> Array:
        """The drift left to the equation, integrated up to `time`."""
        return jnp.where(self.still, carry(self.market, time), self.residual_drift * time)

    def growth(self, time: Array) -> Array:
        return jnp.exp(carry(self.market, time) - self.lag(time))

    def scales(self, time: Array) -> tuple[Array, Array]:
        """The factors from nodes to spots, and from values to today's money."""
        return self.growth(time), jnp.exp(-interest(self.market, time))

    def driven(self, nodes: Array, time: Array) -> Array:
        """The part of each node that the model drives: all but any escrow."""
        if not is_escrowed(self.market):
            return nodes
        return safe.at_least(nodes - escrow(self.market, time, self.expiry) / self.growth(time), 0)

    def exposure(self, nodes: Array, time: Array, growth: Array) -> tuple[Array, Array | float]:
        """The spots at which to read the model, and the share of each node that it drives."""
        driven = self.driven(nodes, time)
        # Nothing diffuses at a spot of zero, where a vol may be infinite.
        spots = jnp.where(driven > 0, growth * driven, lax.stop_gradient(self.market.spot))
        return spots, safe.divide(driven, nodes) if is_escrowed(self.market) else 1.0


def _beyond_diffusion(market: Market, model: Model, expiry: Array) -> Array:
    """The part of the drift between jumps that so low a vol could not carry across the cells."""
    if (jumps := model.jump_process()) is None or is_escrowed(market):
        return jnp.zeros_like(expiry)
    most = model.local_vol(market.spot, expiry / 2) ** 2 / _WIDE_CELL
    return lax.stop_gradient(jumps.compensator - jnp.clip(jumps.compensator, -most, most))


def frame_of(contract: Contract, market: Market, model: Model) -> Frame:
    """Follow the forward, unless the solution has a feature that stays put in spot.

    Drift away from the exercise region presses an American's time value into a thin, steady
    layer at the boundary, which moving nodes would sweep through within a step.
    """
    expiry, away = contract.expiry, -contract.exercise_side()
    swept = _beyond_diffusion(market, model, expiry)
    if not contract.plain:
        return Frame(market, expiry < 0, swept, expiry)
    times = jnp.linspace(0.0, 1.0, 9)[:, None] * expiry
    drifts = away * jnp.diff(carry(market, times), axis=0) / times[1]
    # Picking one sample, unlike `min`, does not share a derivative among near ties.
    least = jnp.take_along_axis(drifts, jnp.argmin(drifts, axis=0)[None], axis=0)[0]
    steady = contract.is_american
    if (dividends := market.dividends) is not None:
        # Dividends can carry the spot back to a put's strike, and only moving nodes follow that.
        paid = dividends.paid_by(expiry)
        first = jnp.min(jnp.where(paid, dividends.times, expiry[:, None]), -1, initial=jnp.inf)
        shares = 0.0 if dividends.fractions is None else dividends.fractions
        total = jnp.sum(jnp.where(paid, dividends.amounts + shares * market.spot[:, None], 0.0), -1)
        steady &= (away < 0) | (2 * total <= market.spot * least * first)
        # An escrow stays put among nodes that follow the forward.
        steady &= not (dividends.escrowed and model.jump_process() is not None)
    residual_drift = swept + jnp.where(steady, away * safe.at_least(least, 0.0), 0.0)
    return Frame(market, contract.is_american & contract.has_corners, residual_drift, expiry)
