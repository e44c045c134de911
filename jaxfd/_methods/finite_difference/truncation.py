"""What a price loses because each axis of its grid has to end.

At an end the solution is taken to be straight, as if nothing came back from there. The error is
the chance of reaching the end, times how wrong that is. These are rough figures on the high side,
to tell which prices need a second look on a wider grid.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.process import Asset, SecondFactor, remembered
from jaxfd._methods.finite_difference.spread import SIDES, Spread
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field

Ends = Float[Array, "2 lanes"]
"""A figure for the lower end of an axis, and one for the upper."""

# The vol is sampled at these shares of the way to an end.
_ALONG = (np.arange(6)[:, None, None] + 0.5) / 6


def _passes(deviations: Array) -> Array:
    """About the chance that a Brownian path ever gets so many deviations from its start."""
    z = jnp.maximum(deviations, 0.0)
    return jnp.exp(-(z**2) / 2) / (1 + 1.25 * z)


class Outlook(NamedTuple):
    """How likely the spot is to get to the ends of its axis.

    Attributes:
        reach: How far those are from it, in its log.
        chances: That of each level of vol.
        deviations: The log spot's over the life at each level, on its way to each end.
    """

    reach: Ends
    chances: Field
    deviations: Float[Array, "levels 2 lanes"]

    @staticmethod
    def of(asset: Asset, mesh: Field, knots: Array, factors: Field | None) -> "Outlook":
        asset, mesh, knots = lax.stop_gradient((asset, mesh, knots))
        market, chances = asset.market, jnp.ones((1, 1))
        reach = jnp.abs(jnp.log(jnp.stack([mesh.min(0), mesh.max(0)]) / market.spot))
        met = Spread.of(asset, knots, market.forward).deviation(SIDES * reach * _ALONG)
        deviations = 1 / jnp.mean(1 / met, axis=0, keepdims=True)
        if asset.factor is not None and factors is not None:
            chances, levels = factor_outlook(asset.factor, factors[::2], market.spot, knots[0])
            deviations *= (levels / levels.min(0))[:, None]
        return Outlook(reach, chances, deviations)


def lost_at_ends(reach: Ends, deviation: Array, notional: Array, values: Ends | None) -> Array:
    """The error from each end of the spot's axis, which is at `reach` from it in its log.

    Args:
        deviation: That of the log spot. It may have more axes in front.
        values: The values at the ends, unless the payoff is known to be straight there.
    """
    # By reflection, the paths that go there and back are worth an option struck twice as far away.
    lost = notional * jnp.exp(-reach) * _passes(2 * reach / deviation - deviation / 2)
    if values is not None:
        martingale = jnp.exp(-jnp.maximum(SIDES * reach, 0.0))
        lost += jnp.abs(values) * martingale * _passes(reach / deviation - deviation / 2)
    return lost


def factor_outlook(
    model: SecondFactor, factors: Field, spot: Array, life: Array
) -> tuple[Field, Field]:
    """The chance that the factor reaches each node, and the log spot's deviation if it does."""
    process, start = model.variance_process(spot, life), model.factor_start() + 0 * life
    memory = life * remembered(process.reversion * life)
    # In the distance that counts each cell by the factor's vol there, it moves as a Brownian path.
    noise = jnp.abs(model.factor_vol((factors[1:] + factors[:-1]) / 2, life / 2)) + 1e-12
    drifted = start + model.factor_drift(start, life / 2) * memory
    low, high = jnp.minimum(start, drifted), jnp.maximum(start, drifted)
    above = jnp.diff(jnp.maximum(factors, high), axis=0) / noise
    below = jnp.diff(jnp.minimum(factors, low), axis=0) / noise
    distance = jnp.pad(jnp.cumsum(above, axis=0), [(1, 0), (0, 0)])
    distance += jnp.pad(lax.cumsum(below, axis=0, reverse=True), [(0, 1), (0, 0)])
    today, there = (model.spot_vol(spot, y, life / 2) ** 2 for y in (start, factors))
    variance = process.mean * life + jnp.maximum(there - today, 0.0) * memory / 2
    return _passes(distance / jnp.sqrt(memory)), jnp.sqrt(variance)


def lost_at_factor_ends(factors: Field, values: Field, chances: Ends) -> Array:
    """The error from ending the factor's axis, given the `values` along it at today's spot.

    How wrong a straight line is at an end shows in how far the values bend on the way there,
    unless they have stopped changing.
    """
    step = max(len(factors) // 16, 1)
    y, v = (
        [jnp.stack([x[k * step], x[-1 - k * step]]) for k in range(3)] for x in (factors, values)
    )
    bend = v[0] - v[1] - (v[1] - v[2]) * safe.divide(y[0] - y[1], y[1] - y[2])
    return jnp.sum(chances * jnp.minimum(jnp.abs(bend), jnp.abs(v[0] - v[1])), axis=0)
