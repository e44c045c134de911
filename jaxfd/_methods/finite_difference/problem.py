"""The terms and a grid, as one problem for the march.

The first unknown is the contract's value. A knock-in has a second: the value that it will have once
it is in.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxfd._description.events import Events
from jaxfd._description.process import Process
from jaxfd._description.times import JUST
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.fixed_axis import FixedAxis
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.moving_axis import SpotAxis
from jaxfd._methods.finite_difference.one_factor import OneAsset
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.truncation import lost_at_ends
from jaxfd._numerics.grids import Field, pick
from jaxfd._numerics.loops import if_any
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.march import Equations, Record, Scheme, march
from jaxfd._pde.schemes.composite import Coupled
from jaxfd._pde.timeline import Block, Timeline

Fields = tuple[Field, ...]


class Nodes(NamedTuple):
    """Those of one interval between events.

    Attributes:
        held: The ones at which the contract has stopped, if any may be.
        spacing: The geometry of the operators on them, unless each block is to work that out.
    """

    at: Any
    held: Array | None
    spacing: PyTree = None


class PricingProblem(Struct):
    """The pricing equation for a chunk of options. Between events, it needs no `events`."""

    claim: Claim
    grid: Grid
    events: Events | None

    @property
    def timeline(self) -> Timeline:
        return self.grid.timeline

    @property
    def _has_events(self) -> bool:
        return self.events is not None and self.events.acts is not None

    def coarser(self, factor: int) -> Self:
        """The problem on every `factor`th node."""
        claim = self.claim._with(states=self.claim.states.coarser(factor))
        return self._with(claim=claim, grid=self.grid.coarser(factor))

    def marched(self, steps: int, record: Record | None = None) -> tuple[Nodes, Fields, PyTree]:
        """Today's nodes and unknowns, and any records."""
        state, kept = march(self, steps, record, self._enter if self._has_events else None)
        return state.geometry._replace(spacing=None), state.values, kept

    # At expiry, and at each event.

    def is_watched(self, interval: Array) -> Numbers:
        """Whether barriers are watched continuously in an interval."""
        knock = self.claim.terms.barriers
        return np.False_ if knock is None else knock.is_watched(self.timeline.middle(interval))

    def _nodes_in(self, interval: Array) -> Nodes:
        terms, axis = self.claim.terms, self.grid.axis
        nodes = axis.nodes(interval)
        if terms.barriers is not None or not self.claim.any_american:
            return Nodes(nodes, axis.held(self.is_watched(interval)))
        nodes = terms.payoff.nodes_on_corners(nodes) if terms.path_independent else nodes
        return Nodes(nodes, terms.payoff.stops_at(nodes))

    def _discounted(self, values: Field, discount: Array) -> Field:
        """A spot that has escaped to infinity is paid nothing."""
        escaped = self.grid.axis.infinity()
        values = discount * values
        return values if escaped is None else jnp.where(self.claim.wide(escaped), 0.0, values)

    def _rebate(self, discount: Array) -> Numbers:
        """What a knock-out's rebate is worth at the time that has this `discount` factor."""
        if not self.claim.late_rebate:
            return self.claim.rebate
        return self.claim.rebate * self.grid.axis.discount(self.claim.terms.expiry) / discount

    def at_expiry(self) -> tuple[Nodes, Fields]:
        claim, axis, expiry = self.claim, self.grid.axis, self.claim.terms.expiry
        nodes = self._nodes_in(jnp.zeros(expiry.shape, int))
        final = functools.partial(
            claim.final, claim.wide(axis.spots(nodes.at, expiry)), axis.cells(expiry)
        )
        parts = [final()]
        if claim.any_in:
            parts.insert(0, jnp.where(claim.waiting, final(untouched=True), parts[0]))
        discounted = (self._discounted(x, axis.discount(expiry)) for x in parts)
        return nodes, tuple(map(self.grid.equation.spread_out, discounted))

    def values(self, nodes: Nodes, parts: Fields, time: Array, moved: Numbers = True) -> Fields:
        """The values that the scheme's unknowns stand for, if a step has `moved` them to `time`."""
        claim, axis = self.claim, self.grid.axis
        own, last = claim.exercisable(time, moved)
        if own is None:
            return parts
        own &= nodes.held is None or ~claim.wide(nodes.held)
        at = claim.wide(axis.spots(nodes.at, time)), time, axis.discount(time)
        bounds = (claim.bound(*at, allowed) for allowed in (own, last) if allowed is not None)
        return tuple(map(self.grid.equation.values, parts, bounds))

    def before_event(self, interval: Array, after: Nodes, parts: Fields) -> tuple[Nodes, Fields]:
        """Undo the event at which `interval` ends, in the reverse of the order of `events_of`."""
        claim, terms, axis = self.claim, self.claim.terms, self.grid.axis
        event = jax.tree.map(lambda column: pick(column, interval - 1), self.events)
        time, moved = event.times, pick(self.timeline.knots, interval - 1) > event.times
        discount, on_date = axis.discount(time), event.exercise
        parts = tuple(part / discount for part in self.values(after, parts, time, moved))

        if event.applies is not None:
            # A date at expiry went into the payoff, so that its kinks were not interpolated.
            applies = event.applies & (time < terms.expiry)
            spots = axis.cells(time) or claim.wide(axis.spots(after.at, time))
            chances = event.exercise & ~claim.waiting, event.exercise

            def undo(parts: Fields) -> Fields:
                return tuple(
                    jnp.where(applies, claim.before_date(spots, time, part, chance), part)
                    for part, chance in zip(parts, chances, strict=False)
                )

            parts, on_date = if_any(applies, undo, parts), on_date & ~applies

        nodes, knock = self._nodes_in(interval), terms.barriers
        spots = claim.wide(axis.spots(nodes.at, time))
        watched: Numbers = knock is not None and knock.is_watched(time)
        at_will = terms.american & event.value_jumps
        parts = later = axis.before_drop(event, watched, parts)
        if (cells := axis.cells(time)) is not None:
            if terms.exercise_times is None:
                return nodes, (discount * parts[0],)
            payoff, on_date = claim.over_assets(cells, time), on_date & terms.allows_exercise(time)
            width = plane_width(parts[0] - payoff, [0, *range(2, payoff.ndim - 1)])
            parts = (jnp.where(on_date, smooth_maximum(parts[0], payoff, width), parts[0]),)
        elif claim.any_american or terms.exercise_times is not None:
            when, may = jnp.where(on_date, time, time - JUST), on_date | at_will
            each = zip(later, (may & ~claim.waiting, may), strict=False)
            parts = tuple(claim.exercised(spots, when, part, allowed) for part, allowed in each)

        if isinstance(axis, FixedAxis):
            # Only an American holder can get out in the moment before the knock, and an option
            # that comes in on this date has missed that moment.
            knocked = jnp.broadcast_to(self._rebate(discount), parts[0].shape)
            if claim.any_american:
                knocked = claim.exercised(spots, time - JUST, knocked, at_will)
            if claim.any_in:
                knocked = jnp.where(claim.waiting, jnp.where(on_date, parts[1], later[1]), knocked)
            parts = axis.knocked(spots, event, watched, parts[0], knocked), *parts[1:]
        return nodes, tuple(self._discounted(part, discount) for part in parts)

    # The march.

    def spaced(self, nodes: Nodes, interval: Array) -> Nodes:
        """With the spacing for each part, and then any integral term, which they share."""
        equation, held = self.grid.equation, (nodes.held, None)[: 1 + self.claim.any_in]
        parts = [equation.spacing(self.claim, nodes.at, x) for x in held]
        integral = equation.integral(nodes.at, self.timeline.middle(interval))
        return nodes._replace(spacing=[*parts, integral])

    def start(self) -> tuple[Nodes, Fields]:
        nodes, parts = self.at_expiry()
        spaced = self.spaced(nodes, jnp.zeros(self.claim.terms.expiry.shape, int))
        # A geometry no larger than the values is as quickly worked out again as carried along.
        carried = not self._has_events or spaced.spacing[-1] is not None
        return spaced if carried else nodes, parts

    def _enter(self, block: Block, nodes: Nodes, parts: Fields) -> tuple[Nodes, Fields]:
        assert self.events is not None and self.events.acts is not None
        happens = block.opens & (block.interval > 0) & pick(self.events.acts, block.interval - 1)

        def undo(after: tuple[Nodes, Fields]) -> tuple[Nodes, Fields]:
            later = after[0]._replace(spacing=None), after[1]
            before = self.before_event(block.interval, *later)
            nodes, parts = jax.tree.map(functools.partial(jnp.where, happens), before, later)
            return self.spaced(nodes, block.interval) if after[0].spacing else nodes, parts

        return if_any(happens, undo, (nodes, parts))

    def equations(self, block: Block, nodes: Nodes) -> Equations:
        claim, equation = self.claim, self.grid.equation
        at, held, spacing = nodes if nodes.spacing else self.spaced(nodes, block.interval)

        def scheme(step: Any) -> Coupled:
            own, last = claim.exercisable(step.time, step.length > 0)

            def of_part(part: int, *limits: Any) -> Scheme:
                return equation.scheme(
                    claim, step, at, spacing[part], Constraint(*limits), spacing[-1]
                )

            def first(knocked_in: Field | None) -> Scheme:
                if held is None:
                    return of_part(0, own)
                spots, paid = claim.wide(step.growth * at), self._rebate(step.discount)
                if own is not None:
                    # An American holder may exercise just before the knock.
                    taken = claim.terms.pays(spots, claim.states.nodes, step.time)
                    paid = taken if paid is None else jnp.where(own & (taken > paid), taken, paid)
                given = step.discount * paid
                if knocked_in is not None:
                    bound = (
                        None if last is None else claim.bound(spots, step.time, step.discount, last)
                    )
                    given = jnp.where(claim.waiting, equation.values(knocked_in, bound), given)
                # Between two events of one date, a jump at the barrier must not be put back.
                return of_part(0, own, claim.wide(held) & (step.length > 0), given)

            return Coupled(first, of_part(1, last) if claim.any_in else None)

        return equation.along(block), scheme

    # Today. Its spot and factor are those of the process given, and may have moved a little.

    def today(self, nodes: Nodes, parts: Fields, today: Process) -> tuple[Any, Field]:
        """The nodes and the values along the spot, at today's state and factor."""
        claim, spot = self.claim, today.asset.market.spot
        values = self.values(nodes, parts, jnp.zeros_like(spot))[0]
        if claim.terms.observable is not None:
            spot = claim.observed([x.market.spot for x in today.assets])
        values = claim.states.read(self.grid.equation.at_factor(values, today), claim.starts(spot))
        if not claim.widened:
            return nodes.at, values
        return nodes.at, values[:, 0] if len(today.assets) > 1 else values[:, 0, 0]

    def read(self, nodes: Nodes, parts: Fields, today: Process, gain: bool = False) -> Expansion:
        """The price; or its `gain` from a year's jumps and their compensator, at today's pace."""
        at, values = self.today(nodes, parts, today)
        if gain and (jumps := today.asset.jumps) is not None:
            values = self.grid.equation.integral(at, jnp.zeros(1)).compensated(values)
            values *= jumps.intensity
        return self.grid.axis.read(self.claim, at, values, today)

    def truncation(self, nodes: Nodes, parts: Fields, today: Process, notional: Array) -> Array:
        """About how much the price loses at the ends of the axes."""
        axis, equation, payoff = self.grid.axis, self.grid.equation, self.claim.terms.payoff
        if (outlook := self.grid.outlook) is None:
            # Other axes are in deviations, and end where a millionth of the paths get to.
            return jnp.zeros(())
        assert isinstance(axis, SpotAxis) and isinstance(equation, OneAsset)
        market, mesh, (reach, chances, deviations) = today.asset.market, axis.mesh, outlook
        at_ends = None
        if payoff.level() is None and payoff.kinks() is None:
            # A payoff of unknown shape may still be bending there.
            at_ends = self.today(nodes, parts, today)[1][jnp.array([0, -1])]
            at_ends = jnp.where(mesh[0] < mesh[-1], at_ends, at_ends[::-1])
        lost = lost_at_ends(reach, deviations, notional, at_ends) * axis.open_ends()
        nearest, along = jnp.argmin(jnp.abs(mesh[:, 0] - market.spot[0])), parts[0]
        along = along[nearest, self.claim.states.centre] if self.claim.widened else along
        return jnp.max(chances * lost.sum(1), axis=0) + equation.truncation(along)
