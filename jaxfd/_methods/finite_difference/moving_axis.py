"""The usual axis of the spot: nodes that follow the forward, with today's spot in the middle."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._methods.events import Events, breaks_on_dates, first_breaks, is_among
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.readout import Expansion, expansion_of
from jaxfd._methods.finite_difference.schedule import crowding
from jaxfd._methods.finite_difference.spread import (
    FARTHEST,
    FINEST,
    INFINITY,
    WIDEST_CORE,
    Spread,
    core_for_jump,
    reach_of_the_asset,
)
from jaxfd._models.base import Model
from jaxfd._numerics.grids import Field, pick
from jaxfd._pde.conditions.maximum import cell_width, smooth_maximum
from jaxfd._pde.meshers.sinh import sinh_grid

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


class MovingAxis(NamedTuple):
    """Nodes that start from the side of exercise.

    Attributes:
        schedule: How the nodes drop on ex-dates.
        mesh: The nodes today.
        escapes: Whether the spot can escape to infinity, if any can.
    """

    frame: Frame
    schedule: Drops
    mesh: Field
    escapes: Array | None

    @staticmethod
    def of(
        contract: Contract,
        model: Model,
        frame: Frame,
        events: Events,
        knots: Array,
        intervals: int,
        width: float,
    ) -> "MovingAxis":
        drops = Drops.of(frame, events)
        return MovingAxis(
            frame, drops, *_mesh(contract, model, frame, events, knots, drops, intervals, width)
        )

    def coarser(self, factor: int) -> "MovingAxis":
        return self._replace(mesh=self.mesh[::factor])

    def nodes(self, contract: Contract, interval: Array | None = None) -> Field:
        """The nodes in an interval, by default the one that ends at expiry."""
        nodes = self.mesh
        if self.frame.market.dividends is not None:
            nodes = self.schedule.during(interval).dropped(nodes)
        return contract.placed(nodes) if contract.plain else nodes

    def held(self, contract: Contract, nodes: Field) -> Array | None:
        """The nodes at which the contract has stopped, if any may be."""
        return contract.stops_at(nodes)

    def open_ends(self) -> Array:
        """Whether the lower and the upper end only stand in for more of the axis."""
        everywhere = jnp.ones(self.mesh.shape[1:], bool)
        return jnp.stack([everywhere, everywhere if self.escapes is None else ~self.escapes])

    def before_drop(self, event: Events, parts: tuple[Field, ...]) -> tuple[Field, ...]:
        """The nodes drop with the spot, so their values stay as they are."""
        return parts

    def read(self, contract: Contract, nodes: Field, values: Field) -> Expansion:
        return expansion_of(contract, nodes, values, lax.stop_gradient(self.frame.market.spot))


def _mesh(
    contract: Contract,
    model: Model,
    frame: Frame,
    events: Events,
    knots: Array,
    drops: Drops,
    intervals: int,
    width: float,
) -> tuple[Field, Array | None]:
    """Nodes centred on today's spot, starting from the side of exercise; and `Spread.escapes`.

    They are sized to each option's diffusion, and held still when derivatives are taken.
    """
    contract, model, frame, events, knots, drops = lax.stop_gradient(
        (contract, model, frame, events, knots, drops)
    )
    spot, expiry = frame.market.spot, contract.expiry
    remaining = jnp.maximum(1 - drops.paid / spot, 0.05)
    spread = Spread.of(
        model, knots, lambda times: drops.scaled(spot * remaining) * frame.growth(times)
    )
    deviation, centre = spread.deviation, jnp.zeros_like(spot)
    central, lag = deviation(centre), frame.lag(expiry)
    level = contract.level()
    # With a strike of zero, the payoff bends nowhere.
    bend = spot if level is None else drops.during(None).undone(level / frame.growth(expiry))
    strike, escapes = jnp.log(jnp.where(bend > 0, bend / spot, 1.0)), spread.escapes()

    def reach(direction: Array) -> Array:
        walked = spread.walk(direction)
        ahead, drift = jnp.maximum(direction * strike, 0.0), jnp.maximum(direction * lag, 0.0)
        past = ahead + _PAST_STRIKE * jnp.maximum(deviation(direction * ahead), central)
        # A payoff of unknown shape may grow fast, or bend anywhere.
        least = walked[_REACH - 1 if level is not None else _REACH + 1]
        wanted = jnp.clip(past, least + drift, walked[-1] + drift)
        wanted = width * jnp.minimum(wanted, FARTHEST + ahead + drift)
        if model.jump_process() is not None:
            wanted = jnp.maximum(wanted, (direction > 0) * reach_of_the_asset(central))
        return wanted if escapes is None else jnp.where(escapes & (direction > 0), INFINITY, wanted)

    # Dividends leave less of the spot to diffuse.
    core = _CORE * crowding(contract) * deviation(centre, remaining)
    # An event soon after today leaves a kink with little time to spread.
    kinks = events.exercise | (contract.is_american & events.drops)
    kinks |= is_among(events.times, contract.break_times())
    if events.applies is not None and breaks_on_dates(contract):
        kinks |= events.applies
    soonest = events.soonest(kinks, expiry)
    core = jnp.minimum(core * jnp.clip(3 * jnp.sqrt(soonest), 0.1, 1.0), WIDEST_CORE)
    if events.applies is not None:
        first = events.soonest(events.applies, expiry) * expiry
        core = jnp.minimum(
            core, core_for_jump(model, spot, first, first_breaks(contract, spot, first))
        )
    layer = jnp.where(contract.is_american, central**2 / (2 * jnp.abs(lag)), jnp.inf)
    core = jnp.where(frame.still, core, jnp.minimum(core, jnp.maximum(2 * layer, FINEST)))
    side = contract.exercise_side()
    nodes = spot * jnp.exp(-side * sinh_grid(intervals, core, *reach(jnp.stack([side, -side]))))
    return lax.stop_gradient(nodes), escapes
