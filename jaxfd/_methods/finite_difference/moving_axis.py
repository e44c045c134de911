"""The usual axis of the spot: nodes that follow the forward, with today's spot in the middle."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.events import Events
from jaxfd._description.process import Asset, Process
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.grid import Axis
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._methods.finite_difference.readout import Expansion, expansion_of
from jaxfd._methods.finite_difference.spread import (
    FARTHEST,
    FINEST,
    INFINITY,
    WIDEST_CORE,
    Spread,
    core_for_jump,
    reach_of_the_asset,
)
from jaxfd._numerics.grids import Field, pick
from jaxfd._pde.conditions.maximum import cell_width, smooth_maximum
from jaxfd._pde.meshers.sinh import folded_about_the_middle, middle_of, sinh_grid

# In standard deviations of the log spot at expiry:
_CORE = 0.9  # nodes are nearly uniform within this of the spot,
_REACH = 4  # and extend this far,
_PAST_STRIKE = 2.5  # or this far past the strike, unless that is out of all reach.


class Drops(NamedTuple):
    """What the dividends before each interval make of a node `x`: `kept (x - paid)`."""

    paid: Array
    kept: Array | None

    @staticmethod
    def of(frame: Frame, events: Events) -> "Drops":
        def so_far(sizes: Array) -> Array:
            return jnp.cumsum(jnp.pad(sizes, [(0, 1), (0, 0)])[::-1], axis=0)[::-1]

        cash = events.dividends / frame.growth(events.times)
        if events.fractions is None:
            return Drops(so_far(cash), None)
        kept = jnp.exp(so_far(jnp.log1p(-events.fractions)))
        return Drops(so_far(cash / kept[:-1]), kept)

    def during(self, interval: Array | None) -> "Drops":
        """By default, the one that ends at expiry."""
        return jax.tree.map(lambda x: x[0] if interval is None else pick(x, interval), self)

    def dropped(self, nodes: Field) -> Field:
        floored = smooth_maximum(nodes - self.paid, 0.0, cell_width(nodes))
        return self.scaled(jnp.where(self.paid > 0, floored, nodes - self.paid))

    def scaled(self, nodes: Field) -> Field:
        return nodes if self.kept is None else self.kept * nodes

    def undone(self, nodes: Field) -> Field:
        return (nodes if self.kept is None else nodes / self.kept) + self.paid


class SpotAxis(Axis):
    """Nodes that move in a frame.

    Attributes:
        mesh: The nodes today.
        escapes: Whether the spot can escape to infinity, if any can.
    """

    frame: Frame
    mesh: Field
    escapes: Array | None

    def coarser(self, factor: int) -> Self:
        return self._with(mesh=self.mesh[::factor])

    def spots(self, nodes: Field, time: Array) -> Field:
        return self.frame.growth(time) * nodes

    def discount(self, time: Array) -> Array:
        return self.frame.scales(time)[1]

    def infinity(self) -> Array | None:
        return None if self.escapes is None else self.escapes & (self.mesh == self.mesh.max(0))

    def open_ends(self) -> Array:
        """Whether the lower and the upper end only stand in for more of the axis."""
        everywhere = jnp.ones(self.mesh.shape[1:], bool)
        return jnp.stack([everywhere, everywhere if self.escapes is None else ~self.escapes])


class MovingAxis(SpotAxis):
    """Nodes that start from the side of exercise, and drop on ex-dates."""

    drops: Drops

    def folded(self, factor: Array) -> Self:
        return self._with(mesh=folded_about_the_middle(self.mesh, factor))

    def unrepeated(self, factor: int) -> slice:
        return middle_of(self.mesh, factor)

    def nodes(self, interval: Array | None = None) -> Field:
        if self.frame.market.dividends is None:
            return self.mesh
        return self.drops.during(interval).dropped(self.mesh)

    def read(self, claim: Claim, nodes: Field, values: Field, today: Process) -> Expansion:
        return expansion_of(claim.terms, nodes, values, today.asset.market.spot)


def moving_axis(
    outline: Outline, guide: Asset, frame: Frame, events: Events, knots: Array
) -> MovingAxis:
    """Nodes centred on today's spot, sized to each option's diffusion.

    They are held still when derivatives are taken.
    """
    moving = frame, (drops := Drops.of(frame, events))
    outline, frame, knots, drops = lax.stop_gradient((outline, frame, knots, drops))
    spot, expiry, size = frame.market.spot, outline.expiry, outline.size
    remaining = jnp.maximum(1 - drops.paid / spot, 0.05)
    spread = Spread.of(
        guide, knots, lambda times: drops.scaled(spot * remaining) * frame.growth(times)
    )
    deviation, centre = spread.deviation, jnp.zeros_like(spot)
    central, lag = deviation(centre), frame.lag(expiry)
    # With a strike of zero, or none, the payoff bends nowhere that is known.
    bend = drops.during(None).undone(outline.level / frame.growth(expiry))
    strike, escapes = jnp.log(jnp.where(bend > 0, bend / spot, 1.0)), spread.escapes()

    def reach(direction: Array) -> Array:
        walked = spread.walk(direction)
        ahead, drift = jnp.maximum(direction * strike, 0.0), jnp.maximum(direction * lag, 0.0)
        past = ahead + _PAST_STRIKE * jnp.maximum(deviation(direction * ahead), central)
        # A payoff of unknown shape may grow fast, or bend anywhere.
        least = jnp.where(jnp.isnan(outline.level), walked[_REACH + 1], walked[_REACH - 1])
        wanted = jnp.clip(past, least + drift, walked[-1] + drift)
        wanted = size.width * jnp.minimum(wanted, FARTHEST + ahead + drift)
        if guide.jumps is not None:
            wanted = jnp.maximum(wanted, (direction > 0) * reach_of_the_asset(central))
        return wanted if escapes is None else jnp.where(escapes & (direction > 0), INFINITY, wanted)

    # Dividends leave less of the spot to diffuse.
    core = _CORE * outline.crowding * deviation(centre, remaining)
    # An event soon after today leaves a kink with little time to spread.
    core = jnp.minimum(core * jnp.clip(3 * jnp.sqrt(outline.soonest), 0.1, 1.0), WIDEST_CORE)
    core = jnp.minimum(core, core_for_jump(guide, outline.first_date))
    layer = jnp.where(outline.american, central**2 / (2 * jnp.abs(lag)), jnp.inf)
    core = jnp.where(frame.fixed, core, jnp.minimum(core, jnp.maximum(2 * layer, FINEST)))
    side = outline.side
    nodes = spot * jnp.exp(-side * sinh_grid(size.spot, core, *reach(jnp.stack([side, -side]))))
    return MovingAxis(moving[0], lax.stop_gradient(nodes), escapes, moving[1])
