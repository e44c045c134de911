"""The problem for one contract whose strike is reset on each date.

Within a period the last fixing is a constant. So each lane solves the period for one fixing, on a
mesh around it that is as narrow as the period is short. On the date that opens the period the spot
is the fixing: the middle nodes of the lanes are then the values as a function of the spot, with
which the period before ends. If returns do not depend on the spot's level, one lane is enough.

Fields are `[spots, totals, factors, fixings]`, discounted to today.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxfd._contracts.cliquet import Cliquet
from jaxfd._contracts.resetting import Resetting
from jaxfd._markets.market import Market, carry
from jaxfd._methods.events import Events
from jaxfd._methods.finite_difference.builder import Plan, Size, dynamics_in_time
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.jumps import integral_of, jump_gain
from jaxfd._methods.finite_difference.moving_axis import Drops
from jaxfd._methods.finite_difference.one_factor import OneFactor
from jaxfd._methods.finite_difference.readout import Expansion, expansion_of
from jaxfd._methods.finite_difference.spread import FARTHEST, SIDES, WIDEST_CORE, Spread
from jaxfd._methods.finite_difference.totals import Totals
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._models.base import Model
from jaxfd._numerics.grids import Field, Plane, pick
from jaxfd._numerics.interpolation import cubic_weights
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.march import Equations, Scheme
from jaxfd._pde.meshers.sinh import sinh_grid
from jaxfd._pde.meshers.state_grid import StateGrid
from jaxfd._pde.timeline import Block, Timeline

# Nodes and fixings are nearly even within this many deviations, and reach this many.
_CORE, _REACH = 0.9, 5


class Period(NamedTuple):
    """The time between two dates, and the interval with which it opens."""

    start: Array
    end: Array
    opening: Array


class ResetProblem(NamedTuple):
    """Its `guide` sizes the meshes, and is held still when derivatives are taken."""

    contract: Resetting
    dynamics: OneFactor | TwoFactors
    guide: Model
    events: Events
    timeline: Timeline
    drops: Drops
    totals: Totals | None
    size: Size

    def coarser(self, factor: int) -> "ResetProblem":
        size = self.size._replace(spot=self.size.spot // factor)
        return self._replace(dynamics=self.dynamics.coarser(factor), size=size)

    @property
    def _claim(self) -> Claim:
        return Claim(self.contract, StateGrid(), True)

    def _period(self, interval: Array) -> Period:
        events, knots = self.events, self.timeline.knots
        assert events.applies is not None
        resets, index = events.applies & (events.times < knots[0]), jnp.arange(len(events.times))
        ahead = index[:, None] >= interval
        opening = jnp.min(jnp.where(resets & ahead, index[:, None], len(index)), axis=0)
        closing = jnp.max(jnp.where(resets & ~ahead, index[:, None], -1), axis=0)
        return Period(pick(knots, opening + 1), pick(knots, closing + 1), opening)

    def _spread_about(self, centres: Array, start: Array, end: Array, intervals: int) -> Field:
        """Nodes around each of `centres`, for where the spot goes from `start` to `end`."""
        frame, centres, start, end = lax.stop_gradient((self.dynamics.frame, centres, start, end))
        knots = jnp.clip(lax.stop_gradient(self.timeline.knots), start, end) + 0 * centres
        spread = Spread.of(self.guide, knots, lambda times: centres * frame.growth(times))
        core = jnp.minimum(_CORE * spread.deviation(0 * centres), WIDEST_CORE)
        reach = jnp.minimum(spread.walk(SIDES + 0 * centres)[_REACH - 1], FARTHEST)
        reach *= self.size.width
        return centres * jnp.exp(sinh_grid(intervals, core, *reach))

    def _fixings(self, period: Period) -> Array:
        """The middle node of each lane. In the first period they are all today's spot."""
        spot, drops = lax.stop_gradient((self.dynamics.frame.market.spot, self.drops))
        drops = drops.during(period.opening)
        centre = drops.scaled(jnp.maximum(spot - drops.paid, 0.05 * spot))
        if not self.size.fixings:
            return centre
        spread = self._spread_about(centre, 0 * spot, period.start, self.size.fixings)[:, 0]
        return jnp.where(period.start > 0, spread, spot)

    def _nodes(self, interval: Array, until: Array) -> Field:
        """Those of an interval's period, after the drops that come before the interval `until`."""
        period = self._period(interval)
        mesh = self._spread_about(self._fixings(period), *period[:2], self.size.spot)
        # In a derivative the first mesh moves with its fixing, so that no kink crosses a node.
        today = self.contract.state_start(self.dynamics.frame.market.spot).fixing
        mesh *= jnp.where(period.start > 0, 1.0, today / lax.stop_gradient(today))
        if self.dynamics.frame.market.dividends is None:
            return mesh
        return self.drops.during(until).dropped(self.drops.during(period.opening).undone(mesh))

    def _ending(self, interval: Array, nodes: Field) -> tuple[Plane, Plane]:
        """The spots at the end of a period; and the total then, or with no axis what it gains."""
        contract, frame, period = self.contract, self.dynamics.frame, self._period(interval)
        spots = self._claim.wide(frame.growth(period.end) * nodes)
        today = contract.state_start(frame.market.spot).fixing
        fixing = jnp.where(
            period.start > 0, frame.growth(period.start) * self._fixings(period), today
        )
        gain = contract.gain(spots, fixing, period.end, smooth_maximum)
        if self.totals is None:
            return spots, gain
        (so_far,) = self.totals.after(period.start).nodes
        return spots, gain + so_far

    @property
    def _discount(self) -> Array:
        return self.dynamics.frame.scales(self.contract.expiry)[1]

    def start(self) -> tuple[Field, Plane]:
        interval = jnp.zeros(1, int)
        nodes = self._nodes(interval, interval)
        maximum = smooth_maximum if self.totals is None else self.totals.maximum
        paid = self.contract.pays(self._ending(interval, nodes)[1], maximum)
        return nodes, self.dynamics.spread_out(self._discount * paid)

    def event(self, block: Block, nodes: Field, values: Plane) -> tuple[Field, Plane]:
        # The spot is fixed after any drop on the same date.
        later = self._period(block.interval - 1)
        nodes = self._nodes(block.interval, block.interval - 1)
        fixings, (spots, total) = self._fixings(later), self._ending(block.interval, nodes)
        unit, growth = self.contract.unit, self.dynamics.frame.growth(later.start)
        known = jnp.moveaxis(values[len(values) // 2] / unit(growth * fixings), -1, 0)
        # One row for each node of each lane.
        if len(known) == 1:
            rows = jnp.broadcast_to(known, (nodes.size, *known.shape[1:]))
        else:
            # The first period's lanes, which no earlier one reads, are parted to keep this finite.
            fixings += (later.start == 0) * jnp.arange(len(fixings))
            inside = jnp.log(jnp.clip(nodes.ravel(), fixings[0], fixings[-1]))
            around, weights = cubic_weights(inside, jnp.log(fixings))
            rows = jnp.einsum("kr,krtf->rtf", weights, known[around])
        if self.totals is not None:
            at = jnp.moveaxis(total, -1, 1).reshape(nodes.size, -1, 1, 1)
            rows = self.totals.after(later.start).read(rows[..., None], [at])[..., 0]
        before = jnp.moveaxis(rows.reshape(*nodes.shape, *rows.shape[1:]), 1, -1) * unit(spots)
        if self.totals is None:
            before += self._discount * total
        values = jnp.where(later.opening == block.interval - 1, before, values)
        return self._nodes(block.interval, block.interval), values

    def spacing(self, nodes: Field, interval: Array) -> list[PyTree]:
        integral = integral_of(self.dynamics, nodes, self.timeline.middle(interval))
        return [self.dynamics.spacing(self._claim, nodes, None), integral]

    def equations(self, block: Block, nodes: Field, spacing: list[PyTree]) -> Equations:
        def scheme(step: Any) -> Scheme:
            free = Constraint(None)
            return self.dynamics.scheme(self._claim, step, nodes, spacing[0], free, spacing[1])

        return self.dynamics.along(block), scheme

    def truncation(self, nodes: Field, values: Plane, notional: Array) -> Array:
        """As for `PricingProblem`. Each period's spots reach far enough for its own vols."""
        along_factor = values[len(values) // 2, values.shape[1] // 2, :, :1]
        return self.dynamics.truncation(along_factor)

    def read(self, nodes: Field, values: Plane, gain: bool = False) -> Expansion:
        """As for `PricingProblem`."""
        spot, nodes = self.dynamics.frame.market.spot, nodes[:, :1]
        values = self.dynamics.today(values[..., :1])
        total = self.contract.state_start(spot).total
        if self.totals is None:
            values += self._discount * total
        else:
            values = self.totals.after(0 * spot).read(values, [total[None, None, None]])
        found = jump_gain(self.dynamics, nodes, values[:, 0, 0]) if gain else values[:, 0, 0]
        return expansion_of(self.contract, nodes, found, lax.stop_gradient(spot))


def reset_problem(
    contract: Resetting, market: Market, model: Model, size: Size, plan: Plan
) -> ResetProblem:
    frame = Frame(market, contract.expiry < 0, 0 * contract.expiry, contract.expiry)
    events, guide, timeline, dynamics = dynamics_in_time(contract, market, model, size, plan)
    terms, still, guide = lax.stop_gradient((contract, market, guide))
    if model.scale_free and market.dividends is None:
        size = size._replace(fixings=0)
    totals = None
    if isinstance(terms, Cliquet) and terms.has_limits:
        life, knots = terms.expiry, lax.stop_gradient(timeline.knots)
        reach = Spread.of(guide, knots, lambda times: still.spot + 0 * times).walk(SIDES + 0 * life)
        vol = reach[1].mean(0) / 2 / jnp.sqrt(life)
        totals = Totals.of(terms, vol, carry(still, life) / life, size.state)
    drops = Drops.of(frame, events)
    return ResetProblem(contract, dynamics(frame), guide, events, timeline, drops, totals, size)
