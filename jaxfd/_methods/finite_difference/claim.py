"""A contract's payoff and conditions, as transforms of the values on a grid.

With one factor and no state, fields are `[spots, lanes]`. Otherwise they are
`[spots, states, factors, lanes]`, with one lane, and an axis of one for whichever is absent.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.bumps import breaks_of, sampled_average
from jaxfd._contracts.choices import Decision
from jaxfd._contracts.states import Parts, States
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._markets.market import Market
from jaxfd._methods.events import Events, at_expiry
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS, crowding
from jaxfd._methods.finite_difference.spread import FINEST, Extent
from jaxfd._models.base import Model
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._pde.conditions.breaks import Terms, across_breaks, across_levels, hat_average
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import in_cells
from jaxfd._pde.meshers.levels import Levels
from jaxfd._pde.meshers.state_grid import StateGrid

# The state covers what the spot reaches within this many deviations.
_REACH = 5
# Its nodes are nearly uniform within this share of their range from its start.
_CORE = 0.1


class _OnDate(Input):
    """A date's cash, whether the contract lives on, and what is then decided in its next state."""

    contract: Contract
    parts: Parts = number(ANYTHING, axes=None)
    time: Numbers = number(ANYTHING)

    def terms(self, spot: Field) -> Terms:
        contract, states = self.contract, States(self.contract)
        at = spot, states.joined(self.parts), self.time
        decision = Decision.of(contract, spot, states.fixed(spot, self.parts, self.time), self.time)
        terms = contract.cash(*at), 1.0 - contract.ends(*at), decision
        return jax.tree.map(lambda term: jnp.asarray(term, spot.dtype) + 0 * spot, terms)

    def __call__(self, spot: Field) -> Field:
        """A mixture of the terms that breaks wherever any of them does."""
        cash, alive, *rest = jax.tree.leaves(self.terms(spot))
        return cash + math.pi * alive + sum(math.e ** (1 / k) * x for k, x in enumerate(rest, 1))


class _AtExpiry(Input):
    """All that is paid at expiry; if `untouched`, by a knock-in that never came in."""

    contract: Contract
    untouched: bool = eqx.field(static=True)

    def __call__(self, spot: Field, parts: Parts) -> Field:
        knock = self.contract.barriers()
        final = knock.rebate if knock and self.untouched else None
        return at_expiry(self.contract, spot, parts, final) + 0 * sum(parts, spot)


class _AlongSpot(Input):
    paid: _AtExpiry
    parts: Parts = number(ANYTHING, axes=None)

    def __call__(self, spot: Field) -> Field:
        return self.paid(spot, self.parts)


class Claim(NamedTuple):
    """A contract on a grid's axes. Values are in money of their own time.

    Attributes:
        grid: An axis for each part of its state.
        widened: Whether fields have four axes.
    """

    contract: Contract
    grid: StateGrid
    widened: bool

    def wide(self, field: Field) -> Field:
        """A field of the spot alone, shaped to broadcast against the values."""
        return field[:, None, None] if self.widened and field.ndim == 2 else field

    @property
    def has_state(self) -> bool:
        return bool(self.grid.axes)

    @property
    def state(self) -> Any:
        """The state at every node, as the contract's members take it."""
        return States(self.contract).joined(self.grid.nodes)

    def obstacle(self, spots: Field, time: Array) -> Field:
        """What exercise pays, or anything equal to that wherever it is worthwhile."""
        if not self.has_state:
            return self.contract.obstacle(spots)
        return self.contract.path_payoff(spots, self.state, time) + 0 * sum(self.grid.nodes, spots)

    def bound(self, spots: Field, time: Array, discount: Array, allowed: Array) -> Field:
        """The least that the discounted values can be."""
        payoff = self.obstacle(spots, time)
        if self.has_state:
            allowed &= payoff != self.contract.floor
        return jnp.where(allowed, discount * payoff, NO_BOUND)

    def final(self, spots: Field, untouched: bool = False) -> Field:
        """The values at expiry, averaged around each node."""
        contract, paid, parts = self.contract, _AtExpiry(self.contract, untouched), self.grid.nodes
        if not self.has_state and contract.dates() is None:
            return paid(spots, ()) if untouched else contract.averaged_payoff(spots)

        def points(s: Array | float, t: Array | float) -> tuple[Plane, Plane]:
            return in_cells(spots, s, 0), jax.tree.map(lambda x: in_cells(x, t, 1), self.state)

        if not untouched and (declared := contract.averaged_path_payoff(points)) is not None:
            return declared
        line = _AlongSpot(paid, parts)
        known = contract.date_breaks(self.state, contract.expiry), contract.payoff_breaks()
        if known[0] is None or known[1] is None:
            values = hat_average(line, spots, breaks_of(line, spots))
        else:
            values = across_levels(spots, known[0] + known[1], line, lambda paid: paid)
        # Each axis with a range adds what averaging across its own cells changes.
        return sum((self._averaging(k, paid, spots, values) for k in self.grid.ranged), values)

    def _averaging(self, axis: int, paid: _AtExpiry, spots: Field, values: Field) -> Field:
        """What the `values` at expiry gain by an average along the spot and one of the states."""
        grid, levels = self.grid, self.grid.axes[axis]
        parts = [grid.along(axis, x) for x in grid.nodes]

        def points(s: Array | float, t: Array | float) -> tuple[Plane, Parts]:
            return in_cells(spots, s, 0), tuple(in_cells(x, t, 1) for x in parts)

        # A state may well stay just where it starts, so that level keeps its own values. So do
        # those near the ends, where a cell has neighbours on one side only.
        level = jnp.arange(len(levels.nodes))[:, None, None]
        averaged = (level != levels.centre) & (level > 1) & (level < len(level) - 2)
        gain = sampled_average(paid, points) - grid.along(axis, values)
        return grid.in_a_row(axis, jnp.where(averaged, gain, 0.0))

    def _maximum(self, values: Field, other: Field) -> Field:
        """The larger of the two, with the corner between them averaged over its cell."""
        if not (ranged := self.grid.ranged):
            return smooth_maximum(values, other)
        excess = values - other
        width = plane_width(self.grid.unfolded(excess), [0, *(1 + k for k in ranged)])
        return smooth_maximum(values, other, width.reshape(excess.shape))

    def exercised(
        self, spots: Field, time: Array, values: Field, allowed: Array, parts: Parts | None = None
    ) -> Field:
        """The values just before a single chance to exercise, in each node's state or in these."""
        allowed &= self.contract.allows_exercise(time)
        if not self.has_state:
            return jnp.where(allowed, self.contract.exercised(spots, values), values)
        state = self.state if parts is None else States(self.contract).joined(parts)
        payoff = self.contract.path_payoff(spots, state, time)
        better = self._maximum(values, payoff)
        return jnp.where(allowed & (payoff != self.contract.floor), better, values)

    def before_date(self, spots: Field, time: Array, values: Field, exercise: Array) -> Field:
        """The values before one of the contract's dates, from those after it and any `exercise`.

        Exercise and choices are decided at the new state, so that their kinks are not interpolated.
        """
        contract, date = self.contract, _OnDate(self.contract, self.grid.nodes, time)

        def running(parts: Parts) -> Field:
            return self.grid.read(values, [x + 0 * sum(self.grid.nodes, spots) for x in parts])

        def worth(terms: Terms) -> Field:
            cash, alive, decision = terms
            after = decision.worth(running, self._maximum)
            if contract.exercise_times is not None:
                after = self.exercised(spots, time, after, exercise, decision.state)
            return cash + alive * after

        if (known := contract.date_breaks(self.state, time)) is None:
            return across_breaks(spots, breaks_of(date, spots), date.terms, worth)
        return across_levels(spots, known, date.terms, worth) if known else worth(date.terms(spots))

    def traced_back(
        self, spots: Field, start: Array, end: Array
    ) -> Callable[[Field], Field] | None:
        """From the values at `end` to those at `start`, if only the state were to move."""
        if not self.has_state:
            return None
        parts = States(self.contract).accrued(spots, self.grid.nodes, start, end)
        return None if parts is None else functools.partial(self.grid.read, at=parts)

    def starts(self, spot: Array) -> list[Field]:
        """Each part of today's state, which may follow the spot, as a point to read values at."""
        return [(x + 0 * spot)[None, None, None] for x in States(self.contract).start(spot)]

    def today(self, values: Field, spot: Array) -> Field:
        """The values at today's state."""
        values = self.grid.read(values, self.starts(spot))
        return values[:, 0, 0] if self.widened else values


class Constraint(NamedTuple):
    """What the contract imposes during one step.

    Attributes:
        exercisable: The lanes in which the holder may exercise, if any may.
        held: The nodes whose values are `given`, if any are.
    """

    exercisable: Array | None
    held: Array | None = None
    given: Field | float = 0.0


def state_grid(
    contract: Contract,
    market: Market,
    model: Model,
    events: Events,
    knots: Array,
    intervals: int,
    width: float,
) -> StateGrid:
    """An axis for each part of the contract's state, held still when derivatives are taken."""
    contract, market, model, events, knots = lax.stop_gradient(
        (contract, market, model, events, knots)
    )
    states, spot = States(contract), market.spot
    axes = [
        x if x is None else Levels(jnp.asarray(x, float).reshape(-1, 1)) for x in states.values()
    ]
    if all(axes):
        return StateGrid(tuple(filter(None, axes)))
    if not states.accrues and (seen := contract.observations()) is not None:
        # After its last date, the state no longer follows the spot.
        knots = jnp.minimum(knots, jnp.max(jnp.where(seen[1], seen[0], 0.0), axis=-1, initial=1e-6))
    extent = Extent.of(market, model, events, knots, width)
    ranges = states.ranges(spot, *spot * jnp.exp(extent.within(_REACH)))
    # Fat tails widen the range, and must not thin the nodes where the state mostly is.
    core = _CORE * crowding(contract) / extent.fatness(_REACH)

    def spanning(start: Numbers, low: Numbers, high: Numbers) -> Levels:
        start, low, high = jnp.broadcast_arrays(
            start, jnp.minimum(low, start), jnp.maximum(high, start), spot
        )[:3]
        high = jnp.maximum(high, low + FINEST * jnp.abs(low) + 1e-12)
        return Levels.about(start, (low, high), core, intervals, BLOCK_STEPS)

    each = zip(axes, states.start(spot), ranges, strict=True)
    return StateGrid(tuple(axis or spanning(start, *ends) for axis, start, ends in each))
