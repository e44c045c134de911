"""A payoff in an extreme as a strip of one-touches, which are solved side by side.

The new ground that the extreme takes is the integral, over levels, of whether it reaches each.
Each level has nodes on it, so no axis is needed for the extreme, and nothing is interpolated.
Far levels have huge weights and tiny chances. One less a no-touch would lose those to rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.events import events_of
from jaxfd._description.knock import Knock
from jaxfd._description.paths import Extreme
from jaxfd._description.payoffs import Constant, Hinge
from jaxfd._description.process import Process
from jaxfd._description.terms import Terms
from jaxfd._markets.market import carry
from jaxfd._methods.finite_difference.outline import knots_of
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.readout import extrapolated, share_left
from jaxfd._methods.finite_difference.sizes import Axes
from jaxfd._methods.finite_difference.solver import Grids, Posed, assemble
from jaxfd._methods.finite_difference.spread import FINEST, HIGHEST, SIDES, Extent, guide_of
from jaxfd._methods.lowering import Description
from jaxfd._numerics import safe
from jaxfd._pde.meshers.sinh import sinh_grid

# There is a level for every so many nodes in spot.
_NODES_PER_LEVEL = 20
# The levels reach this many deviations.
_REACH = 6
# They crowd within this many of the layers that a strong drift makes.
_LAYERS = 4
# A grid that serves every level has this many times the usual nodes.
_MORE_NODES = 2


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


def _rule_of(description: Description, count: int, width: float) -> tuple[LevelIntegral, Array]:
    """About `count` levels beyond the threshold, and the distance within which they crowd.

    Only their start moves with the inputs.
    """
    extreme, market = description.terms.path, description.process.asset.market
    assert isinstance(extreme, Extreme)
    terms, asset, side = lax.stop_gradient(
        (description.terms, description.process.asset, extreme.side)
    )
    events, expiry = events_of(terms, asset), terms.expiry
    extent = Extent.of(guide_of(asset, expiry), events, knots_of(expiry, events), width)
    deviation = extent.spread.deviation(0 * expiry)

    threshold = extreme.threshold(market.spot)
    start = extreme.farther(market.spot, threshold)
    edge = side * jnp.where(side > 0, *extent.within(_REACH)[::-1]) + deviation**2 * (side > 0)
    edge = jnp.minimum(edge, HIGHEST)
    span = lax.stop_gradient(jnp.maximum(edge - side * jnp.log(start / market.spot), deviation))
    # Against a strong drift, the extreme gets no farther than a thin layer.
    against = jnp.maximum(-side * carry(asset.market, expiry), 1e-300)
    core = jnp.minimum(deviation, _LAYERS * deviation**2 / (2 * against))
    if events.applies is not None:
        # The chance of a touch falls sharply around a spot that will soon be looked at.
        core *= jnp.clip(2 * jnp.sqrt(events.soonest(events.applies, expiry)), 0.1, 1.0)
    core = jnp.maximum(core, FINEST)
    rule = _panel(start, side * span, core, count)
    if extreme.times is not None and extreme.so_far is not None:
        # Between dates, the spot may be beyond the extreme.
        behind = _panel(start, jnp.log(threshold / start), core, count // 2)
        behind = behind._replace(weights=-behind.weights, beyond=0 * behind.beyond)
        rule = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-2), rule, behind)
    return rule._replace(weights=side * rule.weights), core


def _one_touches(description: Description, levels: Float[Array, " levels"]) -> Description:
    """For one option on an extreme, a batch that each pay one at expiry if it reaches their level.

    Each is a knock-out of nothing with a late rebate, which needs one solve.
    """
    terms, asset = description.terms, description.process.asset
    assert isinstance(terms.path, Extreme)
    times, high = terms.path.touch_times(terms.expiry), terms.path.side > 0
    expiry, american, times, market = jax.tree.map(
        lambda x: jnp.repeat(x, len(levels), axis=0),
        (terms.expiry, terms.american, times, asset.market),
    )
    barriers = jnp.where(high, 0.0, levels), jnp.where(high, levels, np.inf)
    knock, nothing = Knock(*barriers, rebate=1.0, times=times), Constant(0 * levels)
    touches = Terms(expiry, nothing, 0 * levels - 1, american, barriers=knock, late_rebate=True)
    return Description(touches, Process((asset._with(market=market),)))


def _side_by_side(posed: Posed, levels: Array) -> tuple[PricingProblem, Process]:
    """A lane for each level's one-touch, and the process at which to read them."""
    touches = _one_touches(posed.description, levels)
    plan = posed.plan._replace(axes=Axes.of(touches), american=False, knock_in=False)
    return assemble(Posed(touches, posed.size._replace(far_barriers=True), plan)), touches.process


def _one_for_all(posed: Posed, levels: Array, core: Array) -> tuple[PricingProblem, Process]:
    """The same, if a touch depends only on the ratio of the spot to its level.

    One one-touch is then solved, and each level is read off it at a spot of its own.
    """
    terms, asset = posed.description.terms, posed.description.process.asset
    assert isinstance(terms.path, Extreme)
    level, high = lax.stop_gradient(asset.market.spot), terms.path.side > 0

    def at(spots: Array) -> Process:
        return Process((asset._with(market=asset.market._with(spot=spots)),))

    untouched = Description(terms, at(level * jnp.where(high, 1 - FINEST, 1 + FINEST)))
    problem: Any = _side_by_side(posed._replace(description=untouched), level)[0]
    spots, axis = asset.market.spot * level / levels, problem.grid.axis
    # The barrier is in the middle, and the usual ends leave room beyond the farthest level.
    held = lax.stop_gradient((spots, axis.mesh[:, 0]))
    wanted, usual = (SIDES * jnp.log(jnp.stack([x.min(), x.max()])[:, None] / level) for x in held)
    reach = jnp.maximum(wanted + usual.max() / 4, usual.max() / 2)
    intervals = _MORE_NODES * posed.size.spot
    mesh = level * jnp.exp(sinh_grid(intervals, lax.stop_gradient(core), *reach))
    middle = intervals // 2
    barriers = jnp.stack([jnp.where(high, 0, middle), jnp.where(high, middle, intervals)])
    axis = axis._with(mesh=mesh, barriers=barriers, last=intervals)
    return problem._with(grid=problem.grid._replace(axis=axis)), at(spots)


def on_strip(
    posed: Posed, grids: Grids, gain: bool, european: Callable[[Description], Array]
) -> tuple[Array, Array]:
    """One option's value, or else its `gain` from jumps; and the likely error of that.

    `european` prices a description with no barrier.
    """
    (terms, process), size, _ = posed
    extreme, market = terms.path, process.asset.market
    assert isinstance(extreme, Extreme)
    rule, core = _rule_of(posed.description, max(size.spot // _NODES_PER_LEVEL, 8), size.width)
    asset, levels = process.asset, rule.levels[:, 0]
    if asset.scale_free and market.dividends is None and not asset.one_factor:
        problem, today = _one_for_all(posed, levels, core)
    else:
        problem, today = _side_by_side(posed, levels)
    found = grids.solved(problem).read(today, gain)
    each = extrapolated(*found), found[0], found[-1]
    chances, fine, coarse = (x.at(market.spot)[:, None] for x in each)
    errors = share_left(process.asset, terms.expiry) * jnp.abs(fine - coarse)
    if gain:
        return jnp.sum(rule.weights * chances, axis=0), jnp.sum(rule.weights * errors, axis=0)
    errors, chances = errors + jnp.maximum(-chances, 0.0), jnp.where(chances < 0, 0.0, chances)
    discount, final = market.discount(terms.expiry), market.forward(terms.expiry)
    if extreme.strike is None and market.dividends is not None:
        # A spot too low to pay its dividend falls only to zero, which the forward leaves out.
        one = jnp.ones_like(final)
        share = Terms(terms.expiry, Hinge(one, 0 * one), one, terms.american, path_independent=True)
        final = european(Description(share, process)) / discount
    value = discount * extreme.sure(market.spot, final) + jnp.sum(rule.weights * chances, axis=0)
    return value, jnp.sum(jnp.abs(rule.weights) * errors, axis=0) + rule.error(chances)
