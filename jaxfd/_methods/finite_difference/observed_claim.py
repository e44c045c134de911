"""Terms that see one function of two or three spots, on a grid with an axis for each."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.bumps import sampled_average
from jaxfd._description.choices import Parts
from jaxfd._description.joint_payoffs import FUNCTION_SAMPLES, LEG_SAMPLES
from jaxfd._description.listed_states import Values, in_state, listed_states
from jaxfd._description.smoothing import across_levels, found_jumps, rise
from jaxfd._description.terms import Terms
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, Plane
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import GridCells, cell_average

# A jump is spread over this share of a cell, which spans a few of the points that sample it.
_ROUNDING = 0.5
# If a contract does not say where its terms jump, so many jumps are sought among so many points.
_ROOM, _POINTS = 6, 512


class _Paid(Input):
    """What expiry pays, or else exercise at a `time`. The states run along the axis of lanes."""

    terms: Terms
    time: Array | None = number(ANYTHING)

    def __call__(self, *spots: Plane) -> Plane:
        terms, parts = self.terms, tuple(x[:, 0] for x in listed_states(self.terms))
        assert terms.observable is not None and terms.rules is not None
        spot = terms.observable(spots)
        if self.time is not None:
            return terms.pays(spot, parts, self.time)
        return terms.rules.at_expiry(spot, parts) + 0 * sum(parts, spot)


class ObservedClaim(Claim):
    """Its states are listed, and it has either dates or early exercise."""

    def observed(self, spots: Any) -> Array:
        assert self.terms.observable is not None
        return self.terms.observable(spots)

    def over_assets(self, cells: GridCells, time: Array | None = None) -> Field:
        paid = _Paid(self.terms._with(payoff=None, side=None, path=None), time)
        samples = FUNCTION_SAMPLES if self.terms.has_jumps or time is None else LEG_SAMPLES
        averaged = sampled_average(paid, cells, samples, spots=cells.dimensions)
        return jnp.moveaxis(averaged, -1, 1)[..., None]

    def _levels(self, parts: Parts, time: Array, spot: Array) -> list[Array]:
        """Where a date's terms may jump."""
        if (known := self.rules.date_levels(parts, time)) is not None:
            return known
        assert self.terms.observable is not None
        low, high = lax.stop_gradient((spot.min(), spot.max()))
        offset = jnp.where(self.terms.observable.keeps_its_sign, 0.0, high - 2 * low)
        points = jnp.geomspace(low + offset, high + offset, _POINTS)
        return found_jumps(self.terms, parts, time, jnp.array(False), points, offset, _ROOM)[0]

    def before_date(self, spots: Any, time: Array, values: Field, exercise: Array) -> Field:
        """Each jump is weighted by the share of a node's surroundings that lies beyond it.

        `spots` are the grid's cells.
        """
        terms, rules, parts, axes = (
            self.terms,
            self.rules,
            listed_states(self.terms),
            spots.dimensions,
        )
        corner, *beside = (self.observed(spots(*x)) for x in jnp.eye(axes + 1)[:, 1:])
        width = _ROUNDING * lax.stop_gradient(jnp.sqrt(sum((x - corner) ** 2 for x in beside)))
        spot, by_state = corner[(slice(1, None),) * axes].ravel(), jnp.moveaxis(values, 1, 0)
        later = by_state.reshape(len(by_state), -1)

        def maximum(first: Values, second: Values) -> Values:
            excess = jnp.broadcast_to(first - second, later.shape).reshape(by_state.shape)
            return smooth_maximum(
                first, second, plane_width(excess, list(range(1, 1 + axes))).reshape(later.shape)
            )

        def worth(spot: Array) -> Values:
            cash, ends = rules.on_date(spot, parts, time)
            decision = rules.decision(spot, rules.fixed(spot, parts, time), time)
            after = decision.worth(lambda state: in_state(terms, later, state), maximum)
            return cash + jnp.where(ends > 0.5, 0.0, after)

        def beyond(level: Array) -> Values:
            def step(*shares: Array) -> Plane:
                return rise(safe.divide(self.observed(spots(*shares)) - level.ravel(), width))

            return cell_average(step, LEG_SAMPLES, axes).reshape(math.prod(spot.shape), -1).T

        levels = [jnp.asarray(x) for x in self._levels(parts, time, spot)]
        changes = [beyond(x) - (spot > x) for x in levels]
        found = across_levels(worth, spot, levels, changes, jnp.abs(spot).mean())
        return jnp.moveaxis(jnp.broadcast_to(found, later.shape).reshape(by_state.shape), 0, 1)
