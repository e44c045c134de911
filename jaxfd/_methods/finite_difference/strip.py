"""A lookback as a strip of one-touches, which are solved side by side.

The new ground that the extreme takes is the integral, over levels, of whether it reaches each.
Each level has nodes on it, so no axis is needed for the extreme, and nothing is interpolated.
Far levels have huge weights and tiny chances. One less a no-touch would lose those to rounding.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._contracts.lookback import Lookback
from jaxfd._contracts.touch import Touch
from jaxfd._inputs.fields import leaves
from jaxfd._markets.market import Market, carry
from jaxfd._methods.events import events_of
from jaxfd._methods.finite_difference.builder import guide_of
from jaxfd._methods.finite_difference.spread import FINEST, HIGHEST, Extent
from jaxfd._models.base import Model
from jaxfd._numerics import safe

# The levels reach this many deviations.
_REACH = 6
# They crowd within this many of the layers that a strong drift makes.
_LAYERS = 4


class LevelIntegral(NamedTuple):
    """An integral over levels of the spot.

    Attributes:
        weights: Those of each level in the integral.
        nulls: Weights that give zero where the rule is exact, and otherwise hint at its error.
        beyond: Those that give what lies past the last level, if it falls off as a power.
    """

    levels: Float[Array, "levels options"]
    weights: Float[Array, "levels options"]
    nulls: Float[Array, "2 levels options"]
    beyond: Float[Array, "levels options"]

    def error(self, chances: Float[Array, "levels options"]) -> Array:
        """Of the integral of `chances`. Gauss's rule is exact to twice the degree it can see."""
        unresolved = jnp.abs(jnp.sum(self.nulls * chances, axis=1)).sum(0)
        whole = jnp.sum(jnp.abs(self.weights * chances), axis=0)
        share = jnp.minimum(safe.divide(unresolved, whole), 1.0)
        return unresolved * share + jnp.abs(jnp.sum(self.beyond * chances, axis=0))


def _panel(start: Array, span: Array, core: Array, count: int) -> LevelIntegral:
    """Gauss's rule from `start` over a signed `span` of log spot, crowded within `core` of it."""
    points, shares = (x[:, None] for x in np.polynomial.legendre.leggauss(count))
    half = jnp.arcsinh(span / core) / 2
    levels = start * jnp.exp(core * jnp.sinh(half * (points + 1)))
    weights = half * core * jnp.cosh(half * (points + 1)) * levels * shares
    highest = np.polynomial.legendre.legvander(points[:, 0], count - 1).T[-2:, :, None]
    last = (np.arange(count) == count - 1)[:, None]
    return LevelIntegral(
        levels, weights, np.sqrt(count) * highest * weights, last * levels * span / 4
    )


def rule_of(
    contract: Lookback, market: Market, model: Model, count: int, width: float
) -> LevelIntegral:
    """About `count` levels beyond the threshold. Only its start moves with the inputs."""
    terms, still, dynamics = lax.stop_gradient((contract, market, model))
    events, expiry, side = events_of(terms, still, dynamics), terms.expiry, terms.side
    knots = jnp.concatenate([expiry[None], events.times, 0 * expiry[None]])
    extent = Extent.of(still, guide_of(dynamics, still, expiry), events, knots, width)
    deviation = extent.spread.deviation(0 * expiry)

    threshold = contract.threshold(market.spot)
    start = contract.farther(market.spot, threshold)
    edge = side * jnp.where(side > 0, *extent.within(_REACH)[::-1]) + deviation**2 * (side > 0)
    edge = jnp.minimum(edge, HIGHEST)
    span = lax.stop_gradient(jnp.maximum(edge - side * jnp.log(start / market.spot), deviation))
    # Against a strong drift, the extreme gets no farther than a thin layer.
    against = jnp.maximum(-side * carry(still, expiry), 1e-300)
    core = jnp.minimum(deviation, _LAYERS * deviation**2 / (2 * against))
    if events.applies is not None:
        # The chance of a touch falls sharply around a spot that will soon be looked at.
        core *= jnp.clip(2 * jnp.sqrt(events.soonest(events.applies, expiry)), 0.1, 1.0)
    core = jnp.maximum(core, FINEST)
    rule = _panel(start, side * span, core, count)
    if contract.monitoring_times is not None and contract.extreme is not None:
        # Between dates, the spot may be beyond the extreme.
        behind = _panel(start, jnp.log(threshold / start), core, count // 2)
        behind = behind._replace(weights=-behind.weights, beyond=0 * behind.beyond)
        rule = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-2), rule, behind)
    return rule._replace(weights=side * rule.weights)


def one_touches(levels: Array, *inputs: Any) -> tuple[Touch, Market, Model]:
    """A flat batch of them, level by level, from a lookback with its market and model.

    Each is written as paid at the touch, which needs one solve. The grid defers that to expiry.
    """

    def repeated(leaf: Any) -> Array:
        return leaf.value if leaf.axes is None else jnp.concatenate([leaf.value] * len(levels))

    values = map(repeated, leaves(inputs))
    contract, market, model = jax.tree.unflatten(jax.tree.structure(inputs), values)
    return contract._touch(levels.ravel(), "in", "touch"), market, model
