"""The moving frame: how a node's spot changes with time.

A node `x` stands at the spot `S = growth(t) (x - paid(t))`. By default it follows the forward,
drifting at `r - q` and dropping with each dividend. That leaves pure diffusion: forwards are
exact, dividends need no interpolation, and zero vol is no special case.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._description.process import Asset
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market, carry, escrow, interest, is_escrowed
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._numerics import safe

# In log spot.
_WIDE_CELL = 0.025


class Frame(NamedTuple):
    """How far the nodes fall behind the forward.

    Attributes:
        market: The market whose forward they follow.
        fixed: Whether they do not drift at all, so as to stay on a barrier or a corner.
        residual_drift: Otherwise, the constant drift they leave to the equation.
        expiry: Up to when any escrow covers the dividends.
    """

    market: Market
    fixed: Array
    residual_drift: Array
    expiry: Array

    def lag(self, time: Array) -> Array:
        """The drift left to the equation, integrated up to `time`."""
        return jnp.where(self.fixed, carry(self.market, time), self.residual_drift * time)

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


def _beyond_diffusion(asset: Asset, expiry: Array) -> Array:
    """The part of the drift between jumps that so low a vol could not carry across the cells."""
    if (jumps := asset.jumps) is None or is_escrowed(asset.market):
        return jnp.zeros_like(expiry)
    most = asset.local_vol(asset.market.spot, expiry / 2) ** 2 / _WIDE_CELL
    return lax.stop_gradient(jumps.compensator - jnp.clip(jumps.compensator, -most, most))


def frame_of(outline: Outline, asset: Asset) -> Frame:
    """Follow the forward, unless the solution has a feature that stays put in spot.

    A barrier is one. And drift away from the exercise region presses an American's time value into
    a thin, steady layer at the boundary, which moving nodes would sweep through within a step.
    """
    market, expiry, away = asset.market, outline.expiry, -outline.side
    if outline.barriers is not None or outline.size.resets:
        fixed = np.full(expiry.shape, not outline.size.resets)
        return Frame(market, fixed, jnp.zeros_like(expiry), expiry)
    swept, steady = _beyond_diffusion(asset, expiry), outline.path_independent
    if not (may_be(steady) and may_be(steady := steady & outline.american)):
        return Frame(market, steady, swept, expiry)
    on_corners = steady & outline.has_corners
    times = jnp.linspace(0.0, 1.0, 9)[:, None] * expiry
    drifts = away * jnp.diff(carry(market, times), axis=0) / times[1]
    # Picking one sample, unlike `min`, does not share a derivative among near ties.
    least = jnp.take_along_axis(drifts, jnp.argmin(drifts, axis=0)[None], axis=0)[0]
    if (dividends := market.dividends) is not None:
        # Dividends can carry the spot back to a put's strike, and only moving nodes follow that.
        paid = dividends.paid_by(expiry)
        first = jnp.min(jnp.where(paid, dividends.times, expiry[:, None]), -1, initial=jnp.inf)
        shares = 0.0 if dividends.fractions is None else dividends.fractions
        total = jnp.sum(jnp.where(paid, dividends.amounts + shares * market.spot[:, None], 0.0), -1)
        steady = steady & ((away < 0) | (2 * total <= market.spot * least * first))
        # An escrow stays put among nodes that follow the forward.
        steady &= not (dividends.escrowed and asset.jumps is not None)
    residual_drift = swept + jnp.where(steady, away * safe.at_least(least, 0.0), 0.0)
    return Frame(market, on_corners, residual_drift, expiry)
