"""A lookback as a strip of no-touches, which are solved side by side.

The new ground that the extreme takes is the integral, over levels, of whether it reaches each.
Each level has nodes on it, so no axis is needed for the extreme, and nothing is interpolated.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.lookback import Lookback
from jaxfd._contracts.touch import Touch
from jaxfd._inputs.fields import leaves
from jaxfd._markets.market import Market
from jaxfd._methods.events import events_of
from jaxfd._methods.finite_difference.builder import guide_of
from jaxfd._methods.finite_difference.spread import FINEST, Extent
from jaxfd._models.base import Model

# The levels reach this many deviations.
_REACH = 6

Rule = tuple[Float[Array, "levels options"], Float[Array, "levels options"]]
"""Levels of the spot, and their weights in an integral over it."""


def _panel(start: Array, span: Array, core: Array, count: int) -> Rule:
    """Gauss's rule from `start` over a signed `span` of log spot, crowded within `core` of it."""
    points, weights = (x[:, None] for x in np.polynomial.legendre.leggauss(count))
    half = jnp.arcsinh(span / core) / 2
    levels = start * jnp.exp(core * jnp.sinh(half * (points + 1)))
    return levels, half * core * jnp.cosh(half * (points + 1)) * levels * weights


def rule_of(contract: Lookback, market: Market, model: Model, count: int) -> Rule:
    """About `count` levels beyond the threshold. Only its start moves with the inputs."""
    terms, still, dynamics = lax.stop_gradient((contract, market, model))
    events, expiry, side = events_of(terms, still, dynamics), terms.expiry, terms.side
    knots = jnp.concatenate([expiry[None], events.times, 0 * expiry[None]])
    extent = Extent.of(still, guide_of(dynamics, still, expiry), events, knots)
    deviation = extent.spread.deviation(0 * expiry)

    threshold = contract.threshold(market.spot)
    start = contract.farther(market.spot, threshold)
    edge = side * jnp.where(side > 0, *extent.within(_REACH)[::-1]) + deviation**2 * (side > 0)
    span = lax.stop_gradient(jnp.maximum(edge - side * jnp.log(start / market.spot), deviation))
    core = deviation
    if events.applies is not None:
        # The chance of a touch falls sharply around a spot that will soon be looked at.
        core *= jnp.clip(2 * jnp.sqrt(events.soonest(events.applies, expiry)), 0.1, 1.0)
    core = jnp.maximum(core, FINEST)
    levels, weights = _panel(start, side * span, core, count)
    if contract.monitoring_times is None or contract.extreme is None:
        return levels, side * weights
    # Between dates, the spot may be beyond the extreme.
    behind, shares = _panel(start, jnp.log(threshold / start), core, count // 2)
    return jnp.concatenate([levels, behind]), side * jnp.concatenate([weights, -shares])


def no_touches(levels: Array, *inputs: Any) -> tuple[Touch, Market, Model]:
    """A flat batch of them, level by level, from a lookback with its market and model."""

    def repeated(leaf: Any) -> Array:
        return leaf.value if leaf.axes is None else jnp.concatenate([leaf.value] * len(levels))

    values = map(repeated, leaves(inputs))
    contract, market, model = jax.tree.unflatten(jax.tree.structure(inputs), values)
    return contract.no_touch(levels.ravel()), market, model
