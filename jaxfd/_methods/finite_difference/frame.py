"""The moving frame: how a node's spot changes with time.

A node `x` stands at the spot `S = growth(t) (x - paid(t))`. By default it follows the forward,
drifting at `r - q` and dropping with each dividend. That leaves pure diffusion: forwards are
exact, dividends need no interpolation, and zero vol is no special case.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market, carry, interest
from jaxfd._numerics import safe


class Frame(NamedTuple):
    """How far the nodes fall behind the forward.

    Attributes:
        market: The market whose forward they follow.
        still: Whether they do not drift at all, so as to stay on a corner of the payoff.
        residual_drift: Otherwise, the constant drift they leave to the equation.
    """

    market: Market
    still: Array
    residual_drift: Array

    def lag(self, time: Array) -> Array:
        """The drift left to the equation, integrated up to `time`."""
        return jnp.where(self.still, carry(self.market, time), self.residual_drift * time)

    def growth(self, time: Array) -> Array:
        return jnp.exp(carry(self.market, time) - self.lag(time))

    def scales(self, time: Array) -> tuple[Array, Array]:
        """The factors from nodes to spots, and from values to today's money."""
        return self.growth(time), jnp.exp(-interest(self.market, time))


def frame_of(contract: Contract, market: Market) -> Frame:
    """Follow the forward, unless the solution has a feature that stays put in spot.

    Drift away from the exercise region presses an American's time value into a thin, steady
    layer at the boundary, which moving nodes would sweep through within a step.
    """
    expiry, away = contract.expiry, -contract.exercise_side()
    if not contract.plain:
        return Frame(market, expiry < 0, jnp.zeros_like(expiry))
    times = jnp.linspace(0.0, 1.0, 9)[:, None] * expiry
    drifts = away * jnp.diff(carry(market, times), axis=0) / times[1]
    # Picking one sample, unlike `min`, does not share a derivative among near ties.
    least = jnp.take_along_axis(drifts, jnp.argmin(drifts, axis=0)[None], axis=0)[0]
    steady = contract.is_american
    if (dividends := market.dividends) is not None:
        # Dividends can carry the spot back to a put's strike, and only moving nodes follow that.
        paid = dividends.paid_by(expiry)
        first = jnp.min(jnp.where(paid, dividends.times, expiry[:, None]), -1, initial=jnp.inf)
        total = jnp.sum(jnp.where(paid, dividends.amounts, 0.0), axis=-1)
        steady &= (away < 0) | (2 * total <= market.spot * least * first)
    residual_drift = jnp.where(steady, away * safe.at_least(least, 0.0), 0.0)
    return Frame(market, contract.is_american & contract.has_corners, residual_drift)
