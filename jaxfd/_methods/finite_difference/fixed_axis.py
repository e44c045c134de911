"""The axis of the spot for a contract with barriers: fixed nodes, with one on each barrier."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market, carry
from jaxfd._methods.events import Events, first_breaks, is_among, jumps
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.readout import Expansion, is_exercised
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS
from jaxfd._methods.finite_difference.spread import (
    FINEST,
    INFINITY,
    SIDES,
    WIDEST_CORE,
    Extent,
    core_for_jump,
    reach_of_the_asset,
)
from jaxfd._models.base import Model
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


class FixedAxis(NamedTuple):
    """Rising nodes. The contract is alive strictly between the barriers, which are nodes too.

    Attributes:
        mesh: The nodes.
        barriers: Where the lower and upper barrier are among them, or the ends if there are none.
        in_play: Whether each barrier is within reach.
        continuous: Whether they are being watched continuously.
        escapes: Whether the spot can escape to infinity, if any can.
    """

    frame: Frame
    mesh: Field
    barriers: Int[Array, "2 lanes"]
    in_play: Bool[Array, "2 lanes"]
    continuous: Array
    escapes: Array | None

    def coarser(self, factor: int) -> "FixedAxis":
        return self._replace(mesh=self.mesh[::factor], barriers=self.barriers // factor)

    def nodes(self, contract: Contract, interval: Array | None = None) -> Field:
        return self.mesh

    def held(self, contract: Contract, nodes: Field) -> Array:
        """The nodes at which the contract is knocked at all times."""
        beyond = SIDES[:, None] * (jnp.arange(len(nodes))[:, None] - self.barriers[:, None]) >= 0
        return self.continuous & jnp.any(self.in_play[:, None] & beyond, axis=0)

    def open_ends(self) -> Array:
        """Whether the lower and the upper end only stand in for more of the axis."""
        is_open = ~(self.in_play & (self.barriers == jnp.array([[0], [len(self.mesh) - 1]])))
        return is_open if self.escapes is None else is_open.at[1].min(~self.escapes)

    @property
    def _smooth(self) -> tuple[Array, Array]:
        """The first and last nodes that a stencil may use: a continuous barrier leaves a corner."""
        first, last = self.barriers
        return jnp.where(self.continuous, first, 0), jnp.where(
            self.continuous, last, len(self.mesh) - 1
        )

    def before_drop(self, event: Events, parts: tuple[Field, ...]) -> tuple[Field, ...]:
        """Each node takes the values at the spot to which it drops."""
        if (dividends := self.frame.market.dividends) is None:
            return parts
        # An amount of zero counts too, if the slope in it is wanted.
        same = dividends.paid_by(event.times) & (dividends.times == event.times[:, None])
        drops, dropped = same.any(-1), jnp.maximum(self.mesh * event.kept - event.dividends, 0.0)

        def undo(parts: tuple[Field, ...]) -> tuple[Field, ...]:
            spans: list[tuple] = [self._smooth, (0, len(self.mesh) - 1)]
            return tuple(
                jnp.where(drops, resampled(self.mesh, part, dropped, *span), part)
                for part, span in zip(parts, spans, strict=False)
            )

        return if_any(drops, undo, parts)

    def knocked(self, spots: Field, event: Events, alive: Field, knocked: Field) -> Field:
        """The values just before a look at the barriers, or a drop that may cross them."""
        assert event.watches is not None
        looks = (self.continuous & event.drops) | event.watches
        excess = alive - knocked
        for node, in_play, side in zip(self.barriers, self.in_play, (1, -1), strict=True):
            edge = (pick(self.mesh, node) + event.dividends) / event.kept
            excess = cut(spots, excess, edge, side, looks & in_play)
        return knocked + excess

    def read(self, contract: Contract, nodes: Field, values: Field) -> Expansion:
        """The value at today's spot, and whether the nodes either side of it are exercised."""
        spot = self.frame.market.spot
        around = stencil_around(nodes, spot[None], *self._smooth, _POINTS)[:, 0]
        spots, values = (jnp.take_along_axis(x, around, axis=0) for x in (nodes, values))
        stopped = is_exercised(contract, contract.payoff(spots), values)
        holds_spot = (spots[:-1] <= spot) & (spot <= spots[1:])
        exercised = jnp.any(holds_spot & stopped[:-1] & stopped[1:], axis=0)
        return Expansion(polynomial(spots, values, spot)[None], exercised)


def fixed_axis(
    contract: Contract,
    market: Market,
    model: Model,
    events: Events,
    knots: Array,
    intervals: int,
    width: float,
    far_barriers: bool,
) -> FixedAxis:
    """A sinh grid about the spot, stretched a little between the barriers to land on them.

    Only the barriers move it when derivatives are taken. A barrier that the spot can hardly reach
    is left out, unless `far_barriers` count.
    """
    knock, frame = (
        contract.barriers(),
        Frame(market, knots[0] > 0, jnp.zeros_like(knots[0]), knots[0]),
    )
    assert knock is not None
    market, model, events, knots = lax.stop_gradient((market, model, events, knots))
    spot, extent = market.spot, Extent.of(market, model, events, knots, width)
    central = extent.spread.deviation(jnp.zeros_like(spot))
    levels = jnp.stack(jnp.broadcast_arrays(knock.lower, knock.upper, spot)[:2])
    exists = (levels > 0) & (levels < jnp.inf)
    barriers = jnp.log(jnp.where(exists, levels, spot) / spot)
    near = far_barriers or SIDES * barriers < SIDES * extent.within(_IN_PLAY)
    in_play = exists & near & ~knock.is_touched(spot)
    # Past a barrier, a knock-in needs what it turns into, and a dated one lives on between dates.
    # So does one outside its window, and a jump may land anywhere.
    ends_there = in_play & knock.is_watched_until(knots[0]) & ~knock.inward
    ends_there &= model.jump_process() is None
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

    # A date soon after today leaves a jump with little time to spread.
    dated = events.exercise | jumps(events) | is_among(events.times, contract.break_times())
    soonest = events.soonest(dated, knots[0])
    core = _CORE * central + jnp.abs(extent.drifts).max(0) / 2 + extent.cash.clip(max=1.0) / 2
    # The chance of a touch changes only over a deviation, where a payoff may bend more sharply.
    widest = jnp.maximum(WIDEST_CORE, far_barriers * central / 2)
    core = jnp.minimum(core, widest) * jnp.clip(6 * jnp.sqrt(soonest), 0.2, 1.0)
    core = jnp.minimum(core, _core_near_levels(contract, market, model, events, knots[0], central))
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
    return FixedAxis(frame, mesh, ends[1:3], in_play, knock.is_watched(0.0), escapes)


def _core_near_levels(
    contract: Contract, market: Market, model: Model, events: Events, life: Array, deviation: Array
) -> Array:
    """The widest core that resolves what happens between the spot and a level close to it."""
    contract, spot = lax.stop_gradient(contract), market.spot
    knock = contract.barriers()
    assert knock is not None and events.watches is not None
    barriers = [knock.lower, knock.upper]
    looks = events.watches | is_among(events.times, contract.break_times())
    core = core_for_jump(model, spot, events.soonest(looks, life) * life, barriers)
    if events.applies is not None:
        first = events.soonest(events.applies, life) * life
        levels = first_breaks(contract, spot, first)
        core = jnp.minimum(core, core_for_jump(model, spot, first, levels))
    # A drift away from a barrier confines its effect to a layer of this thickness.
    drift = carry(market, life)
    layer = deviation**2 / jnp.maximum(2 * jnp.abs(drift), 1e-300)
    behind = jnp.maximum(jnp.where(drift > 0, knock.lower, knock.upper), 1e-300)
    beside = jnp.maximum(_LAYERS * layer, jnp.abs(jnp.log(behind / spot)))
    return jnp.minimum(core, jnp.where(knock.is_continuous, jnp.maximum(beside, FINEST), jnp.inf))


def _barrier_nodes(marks: Array, has_outside: Array, intervals: int) -> tuple[Array, Array]:
    """Share the cells among the three stretches, with a quarter at least between the barriers."""
    cells = intervals // BLOCK_STEPS
    below, between, above = jnp.diff(marks, axis=0)
    total = below + above + jnp.maximum(between, (below + above) / 3)
    counts = jnp.round(cells * jnp.stack([below, above]) / total).astype(int)
    first, rest = BLOCK_STEPS * jnp.where(has_outside, jnp.maximum(counts, 1), 0)
    return first, intervals - rest
