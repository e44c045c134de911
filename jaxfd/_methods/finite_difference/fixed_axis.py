"""The axis of the spot for a contract with barriers: fixed nodes, with one on each barrier."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxfd._description.events import Events
from jaxfd._description.process import Asset, Process
from jaxfd._markets.market import carry
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.moving_axis import SpotAxis
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._methods.finite_difference.readout import Expansion, is_exercised
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.finite_difference.spread import (
    FINEST,
    INFINITY,
    SIDES,
    WIDEST_CORE,
    Extent,
    core_for_jump,
    reach_of_the_asset,
)
from jaxfd._numerics.grids import Field, pick
from jaxfd._numerics.interpolation import polynomial, resampled, stencil_around
from jaxfd._numerics.loops import if_any
from jaxfd._pde.conditions.cut import cut

# In standard deviations of the log spot at expiry:
_CORE = 1.2  # nodes are nearly uniform within this of the spot,
_REACH = 5  # and extend this far, or a little past a barrier
_IN_PLAY = 6  # that is within this.
# They are nearly uniform within this many of the layers that a strong drift makes at a barrier.
_LAYERS = 16

# A quintic's error in gamma is far below the grid's own.
_POINTS = 6


class FixedAxis(SpotAxis):
    """Rising nodes. The contract is alive strictly between the barriers, which are nodes too.

    Attributes:
        barriers: Where the lower and upper barrier are among them, or the ends if there are none.
        last: The index of the last node that is not a repeat.
        in_play: Whether each barrier is within reach.
        watched_today: Whether they are being watched continuously today.
    """

    barriers: Int[Array, "2 lanes"]
    last: Array | int
    in_play: Bool[Array, "2 lanes"]
    watched_today: Array

    def _thinned(self, mesh: Field, factor: Array | int) -> Self:
        return self._with(mesh=mesh, barriers=self.barriers // factor, last=self.last // factor)

    def coarser(self, factor: int) -> Self:
        return self._thinned(self.mesh[::factor], factor)

    def folded(self, factor: Array) -> Self:
        index = jnp.minimum(factor * jnp.arange(len(self.mesh)), self.last)
        return self._thinned(self.mesh[index], factor)

    def unrepeated(self, factor: int) -> slice:
        return slice((len(self.mesh) - 1) // factor + 1)

    def nodes(self, interval: Array | None = None) -> Field:
        return self.mesh

    def held(self, watched: Array) -> Array:
        index = jnp.arange(len(self.mesh))[:, None]
        beyond = SIDES[:, None] * (index - self.barriers[:, None]) >= 0
        return watched & jnp.any(self.in_play[:, None] & beyond, axis=0)

    def open_ends(self) -> Array:
        at_ends = self.barriers == jnp.array([[0], [len(self.mesh) - 1]])
        return super().open_ends() & ~(self.in_play & at_ends)

    def _smooth(self, watched: Array) -> tuple[Array, Array]:
        """The first and last nodes that a stencil may use: a continuous barrier leaves a corner."""
        first, last = self.barriers
        return jnp.where(watched, first, 0), jnp.where(watched, last, self.last)

    def before_drop(self, event: Events, watched: Array, parts: tuple) -> tuple:
        """Each node takes the values at the spot to which it drops."""
        if (dividends := self.frame.market.dividends) is None:
            return parts
        # An amount of zero counts too, if the slope in it is wanted.
        same = dividends.paid_by(event.times) & (dividends.times == event.times[:, None])
        drops, dropped = same.any(-1), jnp.maximum(self.mesh * event.kept - event.dividends, 0.0)

        def undo(parts: tuple[Field, ...]) -> tuple[Field, ...]:
            spans: list[tuple] = [self._smooth(watched), (0, self.last)]
            return tuple(
                jnp.where(drops, resampled(self.mesh, part, dropped, *span), part)
                for part, span in zip(parts, spans, strict=False)
            )

        return if_any(drops, undo, parts)

    def knocked(
        self, spots: Field, event: Events, watched: Array, alive: Field, knocked: Field
    ) -> Field:
        """The values just before a look at the barriers, or a drop that may cross them."""
        assert event.watches is not None
        looks = (watched & event.drops) | event.watches
        excess = alive - knocked
        for node, in_play, side in zip(self.barriers, self.in_play, (1, -1), strict=True):
            edge = (pick(self.mesh, node) + event.dividends) / event.kept
            excess = cut(spots, excess, edge, side, looks & in_play)
        return knocked + excess

    def read(self, claim: Claim, nodes: Field, values: Field, today: Process) -> Expansion:
        """The value at today's spot, and whether the nodes either side of it are exercised."""
        spot, smooth = today.asset.market.spot, self._smooth(self.watched_today)
        around = stencil_around(nodes, spot[None], *smooth, _POINTS)[:, 0]
        spots, values = (jnp.take_along_axis(x, around, axis=0) for x in (nodes, values))
        stopped = is_exercised(claim.terms, claim.terms.payoff(spots), values)
        holds_spot = (spots[:-1] <= spot) & (spot <= spots[1:])
        exercised = jnp.any(holds_spot & stopped[:-1] & stopped[1:], axis=0)
        return Expansion(polynomial(spots, values, spot)[None], exercised)


def fixed_axis(
    outline: Outline, guide: Asset, frame: Frame, events: Events, knots: Array
) -> FixedAxis:
    """A sinh grid about the spot, stretched a little between the barriers to land on them.

    Only the barriers move it when derivatives are taken. A barrier that the spot can hardly reach
    is left out, unless `far_barriers` count.
    """
    knock, size = outline.barriers, outline.size
    assert knock is not None
    levels, intervals, far_barriers = knock.levels, size.spot, size.far_barriers
    outline, events, knots = lax.stop_gradient((outline, events, knots))
    spot, extent = guide.market.spot, Extent.of(guide, events, knots, size.width)
    central = extent.spread.deviation(jnp.zeros_like(spot))
    exists = (levels > 0) & (levels < jnp.inf)
    barriers = jnp.log(jnp.where(exists, levels, spot) / spot)
    near = far_barriers or SIDES * barriers < SIDES * extent.within(_IN_PLAY)
    in_play = exists & near & knock.untouched
    # Past a barrier, a knock-in needs what it turns into, and a dated one lives on between dates.
    # So does one outside its window, and a jump may land anywhere.
    ends_there = in_play & knock.end_the_axis & (guide.jumps is None)
    past = in_play * (SIDES * barriers + 2 * central)
    edges = SIDES * jnp.maximum(SIDES * extent.within(_REACH), past)
    edges = edges.at[1].max(reach_of_the_asset(central) + extent.drifts[1])
    if (escapes := extent.spread.escapes()) is not None:
        edges = edges.at[1].max(jnp.where(escapes, INFINITY, 0.0))
        escapes &= ~ends_there[1]
    edges = jnp.where(ends_there, barriers, lax.stop_gradient(edges))

    # A dated barrier can lie on the wrong side of the spot, and even of the far edge.
    margin = lax.stop_gradient(edges[1] - edges[0]) / 64
    inner = jnp.clip(barriers, edges[0] + margin, edges[1] - margin)
    wrong_side = SIDES * barriers < 0
    barriers = jnp.where(in_play, jnp.where(wrong_side, inner, barriers), edges)

    core = _CORE * central + jnp.abs(extent.drifts).max(0) / 2 + extent.cash.clip(max=1.0) / 2
    # The chance of a touch changes only over a deviation, where a payoff may bend more sharply.
    widest = jnp.maximum(WIDEST_CORE, far_barriers * central / 2)
    # A date soon after today leaves a jump with little time to spread.
    core = jnp.minimum(core, widest) * jnp.clip(6 * jnp.sqrt(outline.soonest), 0.2, 1.0)
    core = jnp.minimum(core, _core_near_levels(outline, guide, central))
    marks = jnp.arcsinh(jnp.stack([edges[0], barriers[0], barriers[1], edges[1]]) / core)
    first, last = _barrier_nodes(lax.stop_gradient(marks), in_play & ~ends_there, intervals)

    node, zero = jnp.arange(intervals + 1)[:, None], jnp.zeros_like(first)
    ends = jnp.stack([zero, first, last, zero + intervals])
    position = marks[0] + sum(
        (marks[k + 1] - marks[k])
        * jnp.clip((node - ends[k]) / jnp.maximum(ends[k + 1] - ends[k], 1), 0, 1)
        for k in range(3)
    )
    mesh = spot * jnp.exp(core * jnp.sinh(position))
    return FixedAxis(frame, mesh, escapes, ends[1:3], intervals, in_play, knock.watched_today)


def _core_near_levels(outline: Outline, guide: Asset, deviation: Array) -> Array:
    """The widest core that resolves what happens between the spot and a level close to it."""
    knock, spot = outline.barriers, guide.market.spot
    assert knock is not None
    jumps = jax.tree.map(lambda *x: jnp.stack(x), knock.first_look, outline.first_date)
    core = core_for_jump(guide, jumps).min(0)
    # A drift away from a barrier confines its effect to a layer of this thickness.
    drift = carry(guide.market, outline.expiry)
    layer = deviation**2 / jnp.maximum(2 * jnp.abs(drift), 1e-300)
    behind = jnp.maximum(jnp.where(drift > 0, *knock.levels), 1e-300)
    beside = jnp.maximum(_LAYERS * layer, jnp.abs(jnp.log(behind / spot)))
    return jnp.minimum(core, jnp.where(knock.continuous, jnp.maximum(beside, FINEST), jnp.inf))


def _barrier_nodes(marks: Array, has_outside: Array, intervals: int) -> tuple[Array, Array]:
    """Share the cells among the three stretches, with a quarter at least between the barriers."""
    cells = intervals // BLOCK_STEPS
    below, between, above = jnp.diff(marks, axis=0)
    total = below + above + jnp.maximum(between, (below + above) / 3)
    counts = jnp.round(cells * jnp.stack([below, above]) / total).astype(int)
    first, rest = BLOCK_STEPS * jnp.where(has_outside, jnp.maximum(counts, 1), 0)
    return first, intervals - rest
