"""A contract's payoff and conditions, as transforms of the values on a grid.

With one factor and no state, fields are `[spots, lanes]`. Otherwise they are
`[spots, states, factors, lanes]`, with one lane, and an axis of one for whichever is absent.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.bumps import breaks_of, sampled_average
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._markets.market import Market
from jaxfd._methods.events import Events, accrues, at_expiry
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS, crowding
from jaxfd._methods.finite_difference.spread import FINEST, Extent
from jaxfd._models.base import Model
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._pde.conditions.breaks import across_break, across_levels, hat_average, nudged
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import in_cells
from jaxfd._pde.meshers.levels import Levels

# The two sides of a break are read this share of a cell away from it.
_ASIDE = 1e-8
# The state covers what the spot reaches within this many deviations.
_REACH = 5
# Its nodes are nearly uniform within this share of their range from its start.
_CORE = 0.1


class _OnDate(Input):
    """A date's cash, whether the contract lives on, and its next state."""

    contract: Contract
    state: Numbers = number(ANYTHING, axes=None)
    time: Numbers = number(ANYTHING)

    def terms(self, spot: Field) -> tuple[Field, ...]:
        contract, at = self.contract, (spot, self.state, self.time)
        terms = contract.cash(*at), 1.0 - contract.ends(*at), contract.fix(*at)
        return tuple(jnp.asarray(term, spot.dtype) + 0 * spot for term in terms)

    def __call__(self, spot: Field) -> Field:
        """A mixture of the terms that breaks wherever any of them does."""
        cash, alive, state = self.terms(spot)
        return cash + math.pi * alive + math.e * state


class _AtExpiry(Input):
    """All that is paid at expiry; if `untouched`, by a knock-in that never came in."""

    contract: Contract
    untouched: bool = eqx.field(static=True)

    def __call__(self, spot: Field, state: Field) -> Field:
        knock = self.contract.barriers()
        final = knock.rebate if knock and self.untouched else None
        return at_expiry(self.contract, spot, state, final) + 0 * (spot + state)


class _AlongSpot(Input):
    paid: _AtExpiry
    state: Numbers = number(ANYTHING, axes=None)

    def __call__(self, spot: Field) -> Field:
        return self.paid(spot, self.state)


class Claim(NamedTuple):
    """A contract on a grid's axes. Values are in money of their own time.

    Attributes:
        levels: The axis of its state, if it has one.
        widened: Whether fields have four axes.
    """

    contract: Contract
    levels: Levels | None
    widened: bool

    def wide(self, field: Field) -> Field:
        """A field of the spot alone, shaped to broadcast against the values."""
        return field[:, None, None] if self.widened and field.ndim == 2 else field

    @property
    def state(self) -> Field:
        return jnp.zeros(()) if self.levels is None else self.levels.row

    @property
    def _is_ranged(self) -> bool:
        return self.levels is not None and self.levels.position is not None

    def obstacle(self, spots: Field, time: Array) -> Field:
        """What exercise pays, or anything equal to that wherever it is worthwhile."""
        if self.levels is None:
            return self.contract.obstacle(spots)
        return self.contract.path_payoff(spots, self.state, time) + 0 * (spots + self.state)

    def bound(self, spots: Field, time: Array, discount: Array, allowed: Array) -> Field:
        """The least that the discounted values can be."""
        payoff = self.obstacle(spots, time)
        if self.levels is not None:
            allowed &= payoff != self.contract.floor
        return jnp.where(allowed, discount * payoff, NO_BOUND)

    def final(self, spots: Field, untouched: bool = False) -> Field:
        """The values at expiry, averaged around each node."""
        contract, paid = self.contract, _AtExpiry(self.contract, untouched)
        if self.levels is None and contract.dates() is None:
            return paid(spots, spots) if untouched else contract.averaged_payoff(spots)

        def points(s: Array | float, t: Array | float) -> tuple[Plane, Plane]:
            return in_cells(spots, s, 0), in_cells(self.state, t, 1)

        if not untouched and (declared := contract.averaged_path_payoff(points)) is not None:
            return declared
        line = _AlongSpot(paid, self.state)
        known = contract.date_breaks(self.state, contract.expiry), contract.payoff_breaks()
        if known[0] is None or known[1] is None:
            values = hat_average(line, spots, breaks_of(line, spots))
        else:
            averaging = across_levels(spots, known[0] + known[1], line, lambda paid, _: paid)
            values = line(nudged(spots)) + averaging
        if self.levels is None or not self._is_ranged:
            return values
        # A state may well stay just where it starts, so that level keeps its own values. So do
        # those near the ends, where a cell has neighbours on one side only.
        level = jnp.arange(len(self.levels.nodes))[:, None, None]
        blurred = (level != self.levels.centre) & (level > 1) & (level < len(level) - 2)
        return jnp.where(blurred, sampled_average(paid, points), values)

    def exercised(
        self, spots: Field, time: Array, values: Field, allowed: Array, state: Field | None = None
    ) -> Field:
        """The values just before a single chance to exercise, at each node's `state`."""
        allowed &= self.contract.allows_exercise(time)
        if self.levels is None:
            return jnp.where(allowed, self.contract.exercised(spots, values), values)
        payoff = self.contract.path_payoff(spots, self.state if state is None else state, time)
        width = plane_width(values - payoff) if self._is_ranged else None
        better = smooth_maximum(values, payoff, width)
        return jnp.where(allowed & (payoff != self.contract.floor), better, values)

    def before_date(self, spots: Field, time: Array, values: Field, exercise: Array) -> Field:
        """The values before one of the contract's dates, from those after it and any `exercise`.

        Exercise is decided at the new state, so that its kink is not interpolated.
        """
        contract, date = self.contract, _OnDate(self.contract, self.state, time)

        def worth(terms: Sequence[Field], spots: Field, values: Field) -> Field:
            cash, alive, state = terms
            values = values if self.levels is None else self.levels.read(values, state)
            if contract.exercise_times is not None:
                values = self.exercised(spots, time, values, exercise, state)
            return cash + alive * values

        if (known := contract.date_breaks(self.state, time)) == []:
            return worth(date.terms(spots), spots, values)
        if known is not None:
            averaging = across_levels(
                spots, known, date.terms, lambda terms, at: worth(terms, spots[at], values[at])
            )
            return worth(date.terms(nudged(spots)), spots, values) + averaging
        breaks, spots = breaks_of(date, spots), nudged(spots)
        own, aside = date.terms(spots), _ASIDE * jnp.diff(spots, axis=0)
        near, far = (with_slope(date.terms, breaks + step) for step in (-aside, aside))
        jumps, kinks = jax.tree.map(jnp.subtract, far, near)

        def across(ends: slice, sign: int) -> Field:
            """What crossing each cell's break adds to the worth at one of its ends."""
            here, distance = [term[ends] for term in own], spots[ends] - breaks
            changes = zip(here, jumps, kinks, strict=True)
            there = [term + sign * (jump + kink * distance) for term, jump, kink in changes]
            found = (worth(terms, spots[ends], values[ends]) for terms in (there, here))
            return sign * jnp.subtract(*found)

        corrections = across_break(spots, breaks, across(slice(-1), 1), across(slice(1, None), -1))
        return worth(own, spots, values) + corrections

    def traced_back(
        self, spots: Field, start: Array, end: Array
    ) -> Callable[[Field], Field] | None:
        """From the values at `end` to those at `start`, if only the state were to move."""
        if (
            self.levels is None
            or (state := self.contract.accrue(spots, self.state, start, end)) is None
        ):
            return None
        return functools.partial(self.levels.read, at=jnp.where(end > start, state, self.state))

    def today(self, values: Field, spot: Array) -> Field:
        """The values at today's state, which may follow the spot."""
        if self.levels is not None:
            start: Numbers = self.contract.state_start(spot)
            values = self.levels.read(values, (start + 0 * spot)[None, None, None])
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


def levels_of(
    contract: Contract,
    market: Market,
    model: Model,
    events: Events,
    knots: Array,
    intervals: int,
    width: float,
) -> Levels | None:
    """The axis of the contract's state, held still when derivatives are taken."""
    contract, market, model, events, knots = lax.stop_gradient(
        (contract, market, model, events, knots)
    )
    spot = market.spot
    if (start := contract.state_start(spot)) is None:
        return None
    if (values := contract.state_values()) is not None:
        return Levels(jnp.asarray(values, float).reshape(-1, 1))
    if not accrues(contract) and (seen := contract.observations()) is not None:
        # After its last date, the state no longer follows the spot.
        knots = jnp.minimum(knots, jnp.max(jnp.where(seen[1], seen[0], 0.0), axis=-1, initial=1e-6))
    extent = Extent.of(market, model, events, knots, width)
    low, high = spot * jnp.exp(extent.within(_REACH))
    # Fat tails widen the range, and must not thin the nodes where the state mostly is.
    core = _CORE * crowding(contract) / extent.fatness(_REACH)
    low, high = contract.state_range(spot, low, high)
    start, low, high = jnp.broadcast_arrays(
        start, jnp.minimum(low, start), jnp.maximum(high, start), spot
    )[:3]
    high = jnp.maximum(high, low + FINEST * jnp.abs(low) + 1e-12)
    return Levels.about(start, (low, high), core, intervals, BLOCK_STEPS)
