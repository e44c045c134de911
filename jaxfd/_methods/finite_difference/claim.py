"""The terms on a grid's nodes: the payoff and the conditions, as transforms of the values."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.bumps import breaks_of, sampled_average
from jaxfd._description.choices import Parts
from jaxfd._description.events import Events
from jaxfd._description.on_date import OnDate
from jaxfd._description.payoffs import Constant
from jaxfd._description.process import Asset
from jaxfd._description.rules import Rules
from jaxfd._description.terms import Terms
from jaxfd._description.times import JUST
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._inputs.records import Struct, static
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, Plan
from jaxfd._methods.finite_difference.spread import FINEST, Extent
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._pde.conditions.breaks import Functions, across_breaks, across_levels, hat_average
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import GridCells, in_cells
from jaxfd._pde.meshers.levels import Levels
from jaxfd._pde.meshers.state_grid import StateGrid

# The state covers what the spot reaches within this many deviations.
_REACH = 5
# Its nodes are nearly uniform within this share of their range from its start.
_CORE = 0.1


class _AtExpiry(Input):
    """All that is paid at expiry. A knock-in that never came in has its `rebate` as its payoff."""

    rules: Rules
    rebate: Numbers | None = number(ANYTHING)

    def __call__(self, spot: Field, parts: Parts) -> Field:
        return self.rules.at_expiry(spot, parts, self.rebate) + 0 * sum(parts, spot)


class _AlongSpot(Input):
    paid: _AtExpiry
    parts: Parts = number(ANYTHING, axes=None)

    def __call__(self, spot: Field) -> Field:
        return self.paid(spot, self.parts)


class Claim(Struct):
    """Values are in money of their own time.

    Attributes:
        states: An axis for each part of the state.
        waiting: Which options are knock-ins that are not in yet.
        rebate: What a barrier pays, if there are any.
        widened: Whether fields have more than two axes.
        is_convex, late_rebate: As for `Terms`.
        any_american, any_in, negative_yield: Whether any option may be American, may be a knock-in,
            or may have a negative yield.
    """

    terms: Terms
    states: StateGrid
    waiting: Array
    rebate: Array | None
    widened: bool = static(False)
    is_convex: bool = static(False)
    late_rebate: bool = static(False)
    any_american: bool = static(True)
    any_in: bool = static(False)
    negative_yield: bool = static(False)

    @classmethod
    def of(cls, terms: Terms, spot: Array, states: StateGrid, plan: Plan) -> "Claim":
        knock, zero = terms.barriers, jnp.zeros_like(terms.expiry)
        return cls(
            terms,
            states,
            waiting=(zero == 0) & (knock is not None and knock.inward & ~knock.is_touched(spot)),
            rebate=None if knock is None else knock.rebate + zero,
            widened=plan.axes.extra > 0 or plan.axes.resets,
            is_convex=terms.is_convex,
            late_rebate=terms.late_rebate,
            any_american=plan.american,
            any_in=knock is not None and plan.knock_in,
            negative_yield=plan.negative_yield and plan.american and terms.is_convex,
        )

    def between_events(self) -> "Claim":
        """Without what only an event reads, so that contracts share their compiled march."""
        if self.any_american or self.terms.accrues:
            return self
        expiry, american = self.terms.expiry, self.terms.american
        bare = Terms(expiry, Constant(0 * expiry), 0 * expiry, american)
        return self._with(terms=bare, states=StateGrid())

    def wide(self, field: Any) -> Any:
        """A field of the spot alone, shaped to broadcast against the values."""
        return field[:, None, None] if self.widened and getattr(field, "ndim", 0) == 2 else field

    @property
    def has_state(self) -> bool:
        return bool(self.states.axes)

    @property
    def rules(self) -> Rules:
        assert self.terms.rules is not None
        return self.terms.rules

    def observed(self, spots: Any) -> Any:
        """What the terms take for the spot."""
        return spots

    def exercisable(self, time: Array, moving: Array | bool = True) -> list[Array | None]:
        """Where the holder may exercise at any moment around `time`: as it is, and once in."""
        if not self.any_american:
            return [None, None]
        may = self.terms.american & self.terms.allows_exercise(time) & moving
        return [may & ~self.waiting, may & self.waiting]

    def bound(self, spots: Any, time: Array, discount: Array, allowed: Array) -> Field:
        """The least that the discounted values can be."""
        terms, parts = self.terms, self.states.nodes
        several = isinstance(spots, tuple)
        if not (several or self.has_state):
            return jnp.where(allowed, discount * terms.payoff.obstacle(spots), NO_BOUND)
        payoff = terms.pays(self.observed(spots), parts, time)
        if several:
            # At expiry the values are averages, which rightly fall below the payoff in places.
            allowed &= time < terms.expiry - 1.5 * JUST
        else:
            payoff += 0 * sum(parts, spots)
        return jnp.where(allowed & (payoff != terms.payoff.floor), discount * payoff, NO_BOUND)

    def final(self, spots: Any, cells: GridCells | None, untouched: bool = False) -> Field:
        """The values at expiry, averaged around each node; if `untouched`, of a knock-in not in."""
        terms, parts = self.terms, self.states.nodes
        if cells is not None:
            return self.over_assets(cells)
        if not self.has_state and terms.dates is None:
            return self.rebate + 0 * spots if untouched else terms.payoff.averaged(spots)

        def points(s: Array | float, t: Array | float) -> tuple[Plane, Any]:
            return in_cells(spots, s, 0), self.rules.joined([in_cells(x, t, 1) for x in parts])

        if (
            not untouched
            and (declared := terms.payoff.averaged_over(GridCells(points))) is not None
        ):
            return declared
        paid = _AtExpiry(self.rules, self.rebate if untouched else None)
        line = _AlongSpot(paid, parts)
        known = self.rules.date_levels(parts, terms.expiry), terms.payoff.kinks()
        if known[0] is None or known[1] is None:
            values = hat_average(line, spots, breaks_of(line, spots))
        else:
            values = across_levels(spots, known[0] + known[1], line, lambda paid: paid)
        # Each axis with a range adds what averaging across its own cells changes.
        return sum((self._averaging(k, paid, spots, values) for k in self.states.ranged), values)

    def over_assets(self, cells: GridCells, time: Array | None = None) -> Field:
        """What expiry or exercise at a `time` pays on several spots, averaged around each node."""
        averaged = self.terms.payoff.averaged_over(cells)
        assert averaged is not None
        return averaged[:, None]

    def _averaging(self, axis: int, paid: _AtExpiry, spots: Field, values: Field) -> Field:
        """What the `values` at expiry gain by an average along the spot and one of the states."""
        grid, levels = self.states, self.states.axes[axis]
        parts = [grid.along(axis, x) for x in grid.nodes]

        def points(s: Array | float, t: Array | float) -> tuple[Plane, Parts]:
            return in_cells(spots, s, 0), tuple(in_cells(x, t, 1) for x in parts)

        # A state may well stay just where it starts, so that level keeps its own values. So do
        # those near the ends, where a cell has neighbours on one side only.
        level = jnp.arange(len(levels.nodes))[:, None, None]
        averaged = (level != levels.centre) & (level > 1) & (level < len(level) - 2)
        gain = sampled_average(paid, GridCells(points)) - grid.along(axis, values)
        return grid.in_a_row(axis, jnp.where(averaged, gain, 0.0))

    def _maximum(self, values: Field, other: Field) -> Field:
        """The larger of the two, with the corner between them averaged over its cell."""
        if not (ranged := self.states.ranged):
            return smooth_maximum(values, other)
        excess = values - other
        width = plane_width(self.states.unfolded(excess), [0, *(1 + k for k in ranged)])
        return smooth_maximum(values, other, width.reshape(excess.shape))

    def exercised(
        self, spots: Field, time: Array, values: Field, allowed: Array, parts: Parts | None = None
    ) -> Field:
        """The values just before a single chance to exercise, in each node's state or in these."""
        terms = self.terms
        allowed &= terms.allows_exercise(time)
        if not self.has_state:
            return jnp.where(allowed, terms.payoff.exercised(spots, values), values)
        payoff = terms.pays(spots, self.states.nodes if parts is None else parts, time)
        better = self._maximum(values, payoff)
        return jnp.where(allowed & (payoff != terms.payoff.floor), better, values)

    def before_date(self, spots: Any, time: Array, values: Field, exercise: Array) -> Field:
        """The values before one of the contract's dates, from those after it and any `exercise`.

        Exercise and choices are decided at the new state, so that their kinks are not interpolated.
        """
        states, date = self.states, OnDate(self.rules, self.states.nodes, time)

        def running(parts: Parts) -> Field:
            return states.read(values, [x + 0 * sum(states.nodes, spots) for x in parts])

        def worth(outcome: Functions) -> Field:
            cash, alive, decision = outcome
            after = decision.worth(running, self._maximum)
            if self.terms.exercise_times is not None:
                after = self.exercised(spots, time, after, exercise, decision.state)
            return cash + alive * after

        if (known := self.rules.date_levels(states.nodes, time)) is None:
            return across_breaks(spots, breaks_of(date, spots), date.outcome, worth)
        if not known:
            return worth(date.outcome(spots))
        return across_levels(spots, known, date.outcome, worth)

    def traced_back(
        self, spots: Field, start: Array, end: Array
    ) -> Callable[[Field], Field] | None:
        """From the values at `end` to those at `start`, if only the state were to move."""
        if not self.has_state:
            return None
        parts = self.rules.accrued(spots, self.states.nodes, start, end)
        return None if parts is None else functools.partial(self.states.read, at=parts)

    def starts(self, spot: Array) -> list[Field]:
        """Each part of today's state, which may follow the spot, as a point to read values at."""
        return [(x + 0 * spot)[None, None, None] for x in self.terms.state_start(spot)]


class Constraint(NamedTuple):
    """What the contract imposes during one step.

    Attributes:
        exercisable: The lanes in which the holder may exercise, if any may.
        held: The nodes whose values are `given`, if any are.
    """

    exercisable: Array | None
    held: Array | None = None
    given: Field | float = 0.0


class StateReach(NamedTuple):
    """Where the spot may go while a state with a range follows it.

    Attributes:
        core: The share of such a range within which its nodes are nearly uniform.
    """

    spots: Float[Array, "2 lanes"]
    core: Array

    @staticmethod
    def of(outline: Outline, guide: Asset, events: Events, knots: Array) -> "StateReach | None":
        if outline.state_horizon is None:
            return None
        events, knots = lax.stop_gradient((events, jnp.minimum(knots, outline.state_horizon)))
        extent = Extent.of(guide, events, knots, outline.size.width)
        # Fat tails widen the range, and must not thin the nodes where the state mostly is.
        core = _CORE * outline.crowding / extent.fatness(_REACH)
        return StateReach(guide.market.spot * jnp.exp(extent.within(_REACH)), core)


def state_grid(terms: Terms, spot: Array, reach: StateReach | None, intervals: int) -> StateGrid:
    """An axis for each part of the state, held still when derivatives are taken."""
    terms, spot = lax.stop_gradient((terms, spot))
    listed = terms.state_values()
    axes = [x if x is None else Levels(jnp.asarray(x, float).reshape(-1, 1)) for x in listed]
    if reach is None or terms.rules is None:
        return StateGrid(tuple(filter(None, axes)))
    ranges = terms.rules.ranges(spot, *reach.spots)

    def spanning(start: Numbers, low: Numbers, high: Numbers) -> Levels:
        start, low, high = jnp.broadcast_arrays(
            start, jnp.minimum(low, start), jnp.maximum(high, start), spot
        )[:3]
        high = jnp.maximum(high, low + FINEST * jnp.abs(low) + 1e-12)
        return Levels.about(start, (low, high), reach.core, intervals, BLOCK_STEPS)

    each = zip(axes, terms.state_start(spot), ranges, strict=True)
    return StateGrid(tuple(axis or spanning(start, *ends) for axis, start, ends in each))
