"""A contract, a market and a model as one problem for the march.

The unknowns are discounted to today. The first is the contract's value. A knock-in has a second:
the value that it will have once it is in.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxfd._contracts.base import Contract
from jaxfd._contracts.exercise import JUST
from jaxfd._inputs.conversions import Numbers
from jaxfd._methods.events import Events, jumps
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.fixed_axis import FixedAxis
from jaxfd._methods.finite_difference.jumps import integral_of, jump_gain
from jaxfd._methods.finite_difference.moving_axis import MovingAxis
from jaxfd._methods.finite_difference.one_factor import OneFactor
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.spread import Spread
from jaxfd._methods.finite_difference.truncation import deviations_toward, lost_at_ends
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._numerics.grids import Field, pick
from jaxfd._numerics.loops import if_any
from jaxfd._pde.march import Equations, Scheme
from jaxfd._pde.schemes.composite import Coupled
from jaxfd._pde.timeline import Block, Timeline

Parts = tuple[Field, ...]


class PricingProblem(NamedTuple):
    """The pricing equation for a chunk of options on one asset.

    Attributes:
        claim: The contract, and the axis of its state.
        axis: The axis of the spot.
        dynamics: How the spot and any other factor diffuse.
        any_american, any_in: Whether any option may be American, or a knock-in.
        late_rebate: Whether a knock-out's rebate waits until expiry.
    """

    claim: Claim
    axis: MovingAxis | FixedAxis
    dynamics: OneFactor | TwoFactors
    events: Events
    timeline: Timeline
    any_american: bool
    any_in: bool
    late_rebate: bool

    @property
    def contract(self) -> Contract:
        return self.claim.contract

    @property
    def waiting(self) -> Numbers:
        """Which options are knock-ins that are not in yet."""
        knock, spot = self.contract.barriers(), self.axis.frame.market.spot
        return np.False_ if knock is None else knock.inward & ~knock.is_touched(spot)

    def coarser(self, factor: int) -> "PricingProblem":
        """The problem on every `factor`th node."""
        claim = self.claim._replace(grid=self.claim.grid.coarser(factor))
        axis, dynamics = self.axis.coarser(factor), self.dynamics.coarser(factor)
        return self._replace(claim=claim, axis=axis, dynamics=dynamics)

    def at(self, time: Array) -> "PricingProblem":
        """The problem with its barriers watched, or not, as they are at `time`."""
        knock = self.contract.barriers()
        if knock is None or knock.window is None or not isinstance(self.axis, FixedAxis):
            return self
        return self._replace(axis=self.axis._replace(continuous=knock.is_watched(time)))

    def during(self, interval: Array) -> "PricingProblem":
        return self.at(self.timeline.middle(interval))

    def _topped(self, values: Field) -> Field:
        """Where the spot can escape, the highest node stands for infinity, and pays nothing."""
        if self.axis.escapes is None:
            return values
        top = self.axis.escapes & (self.axis.mesh == self.axis.mesh.max(0))
        return jnp.where(self.claim.wide(top), 0.0, values)

    def _rebate(self, discount: Array) -> Numbers:
        """What a knock-out's rebate is worth at the time that has this `discount` factor."""
        knock, frame = self.contract.barriers(), self.axis.frame
        assert knock is not None
        if self.late_rebate:
            return knock.rebate * frame.scales(frame.expiry)[1] / discount
        return knock.rebate

    def start(self) -> tuple[Field, Parts]:
        claim, nodes = self.claim, self.axis.nodes(self.contract)
        growth, discount = self.axis.frame.scales(self.contract.expiry)
        spots = claim.wide(growth * nodes)
        parts = [claim.final(spots)]
        if self.any_in:
            parts.insert(0, jnp.where(self.waiting, claim.final(spots, untouched=True), parts[0]))
        return nodes, tuple(self.dynamics.spread_out(self._topped(discount * x)) for x in parts)

    def exercisable(self, time: Array, moving: Array | bool = True) -> list[Array | None]:
        """For each part, the lanes in which the holder may exercise at any moment around `time`."""
        if not self.any_american:
            return [None, None]
        may = self.contract.is_american & self.contract.allows_exercise(time) & moving
        return [may & ~self.waiting, may & self.waiting]

    def values(self, nodes: Field, parts: Parts, time: Array, moved: Array | bool = True) -> Parts:
        """The values that the scheme's unknowns stand for, if a step has `moved` them to `time`."""
        claim, held = self.claim, self.axis.held(self.contract, nodes)
        growth, discount = self.axis.frame.scales(time)
        own, last = self.exercisable(time, moved)
        if own is not None and held is not None:
            own &= ~claim.wide(held)
        bounds = (
            None
            if allowed is None
            else claim.bound(claim.wide(growth * nodes), time, discount, allowed)
            for allowed in (own, last)
        )
        return tuple(map(self.dynamics.values, parts, bounds))

    def event(self, block: Block, nodes: Field, parts: Parts) -> tuple[Field, Parts]:
        """Undo one event, in the reverse of the order that `events_of` states."""
        claim, contract, time = self.claim, self.contract, block.times[1]
        event = jax.tree.map(lambda column: pick(column, block.interval - 1), self.events)
        growth, discount = self.axis.frame.scales(time)
        moved, axis = pick(self.timeline.knots, block.interval - 1) > time, self.at(time).axis
        parts = self.during(block.interval - 1).values(nodes, parts, time, moved)
        parts, on_date = tuple(part / discount for part in parts), event.exercise

        if event.applies is not None:
            # A date at expiry went into the payoff, so that its kinks were not interpolated.
            applies, spots = event.applies & (time < contract.expiry), claim.wide(growth * nodes)
            chances = event.exercise & ~self.waiting, event.exercise

            def undo(parts: Parts) -> Parts:
                return tuple(
                    jnp.where(applies, claim.before_date(spots, time, part, chance), part)
                    for part, chance in zip(parts, chances, strict=False)
                )

            parts, on_date = if_any(applies, undo, parts), on_date & ~applies

        nodes = self.axis.nodes(contract, block.interval)
        spots, later = claim.wide(growth * nodes), axis.before_drop(event, parts)
        at_will, parts = contract.is_american & jumps(event), later
        if self.any_american or contract.exercise_times is not None:
            when, may = jnp.where(on_date, time, time - JUST), on_date | at_will
            each = zip(later, (may & ~self.waiting, may), strict=False)
            parts = tuple(claim.exercised(spots, when, part, allowed) for part, allowed in each)

        if contract.barriers() is not None:
            assert isinstance(axis, FixedAxis)
            # Only an American holder can get out in the moment before the knock, and an option
            # that comes in on this date has missed that moment.
            rebate = jnp.broadcast_to(self._rebate(discount), parts[0].shape)
            knocked = claim.exercised(spots, time - JUST, rebate, at_will)
            if self.any_in:
                knocked = jnp.where(self.waiting, jnp.where(on_date, parts[1], later[1]), knocked)
            parts = axis.knocked(spots, event, parts[0], knocked), *parts[1:]
        return nodes, tuple(self._topped(discount * part) for part in parts)

    def spacing(self, nodes: Field, interval: Array) -> list[PyTree]:
        """That of each part, and then any integral term, which they share."""
        held = self.during(interval).axis.held(self.contract, nodes), None
        parts = [self.dynamics.spacing(self.claim, nodes, x) for x in held[: 1 + self.any_in]]
        return [*parts, integral_of(self.dynamics, nodes, self.timeline.middle(interval))]

    def equations(self, block: Block, nodes: Field, spacing: list[PyTree]) -> Equations:
        claim, contract, knock = self.claim, self.contract, self.contract.barriers()
        held = self.during(block.interval).axis.held(contract, nodes)

        def scheme(step: Any) -> Coupled:
            own, last = self.exercisable(step.time, step.length > 0)
            spots = claim.wide(step.growth * nodes)

            def of_part(part: int, *constraint: Any) -> Scheme:
                return self.dynamics.scheme(
                    claim, step, nodes, spacing[part], Constraint(*constraint), spacing[-1]
                )

            def first(knocked_in: Field | None) -> Scheme:
                if held is None:
                    return of_part(0, own)
                paid = contract.path_payoff(spots, claim.state, step.time)
                if knock is not None:
                    # An American holder may exercise just before the knock.
                    rebate = self._rebate(step.discount)
                    paid = jnp.where(own is not None and own & (paid > rebate), paid, rebate)
                given = step.discount * paid
                if knocked_in is not None:
                    bound = (
                        None if last is None else claim.bound(spots, step.time, step.discount, last)
                    )
                    given = jnp.where(self.waiting, self.dynamics.values(knocked_in, bound), given)
                # Between two events of one date, a jump at the barrier must not be put back.
                return of_part(0, own, claim.wide(held) & (step.length > 0), given)

            return Coupled(first, of_part(1, last) if self.any_in else None)

        return self.dynamics.along(block), scheme

    def today(self, nodes: Field, parts: Parts) -> Field:
        """The values along the spot, at today's state and factor."""
        spot = self.axis.frame.market.spot
        values = self.values(nodes, parts, jnp.zeros_like(spot))[0]
        return self.claim.today(self.dynamics.today(values), spot)

    def truncation(self, nodes: Field, parts: Parts, notional: Array) -> Array:
        """About how much the price loses at the ends of the axes, from today's values."""
        market, mesh, contract = self.axis.frame.market, self.axis.mesh, self.contract
        reach = jnp.abs(jnp.log(jnp.stack([mesh.min(0), mesh.max(0)]) / market.spot))
        spread = Spread.of(self.dynamics.model, self.timeline.knots, market.forward)
        chances, widening = self.dynamics.outlook()
        at_ends = None
        if contract.level() is None and contract.payoff_breaks() is None:
            # A payoff of unknown shape may still be bending there.
            at_ends = self.today(nodes, parts)[jnp.array([0, -1])]
            at_ends = jnp.where(mesh[0] < mesh[-1], at_ends, at_ends[::-1])
        deviations = widening[:, None] * deviations_toward(spread, reach)
        lost = lost_at_ends(reach, deviations, notional, at_ends) * self.axis.open_ends()
        nearest = jnp.argmin(jnp.abs(mesh[:, 0] - market.spot[0]))
        along_factor = parts[0][nearest, self.claim.grid.centre] if self.claim.widened else parts[0]
        return jnp.max(chances * lost.sum(1), axis=0) + self.dynamics.truncation(along_factor)

    def read(self, nodes: Field, parts: Parts, gain: bool = False) -> Expansion:
        """The price, or else its `gain` from jumps."""
        values = self.today(nodes, parts)
        found = jump_gain(self.dynamics, nodes, values) if gain else values
        return self.axis.read(self.contract, nodes, found)
