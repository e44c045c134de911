"""The problem for one contract whose strike is reset on each date.

Within a period the last fixing is a constant. So each lane solves the period for one fixing, on a
mesh around it that is as narrow as the period is short. On the date that opens the period the spot
is the fixing: the middle nodes of the lanes are then the values as a function of the spot, with
which the period before ends. If returns do not depend on the spot's level, one lane is enough.

Fields are `[spots, totals, factors, fixings]`, discounted to today.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.events import Events
from jaxfd._description.paths import CappedTotal, Periods, Resets
from jaxfd._description.process import Asset, Process
from jaxfd._inputs.records import static
from jaxfd._markets.market import carry
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.moving_axis import Drops, SpotAxis
from jaxfd._methods.finite_difference.one_factor import OneAsset
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.readout import Expansion, expansion_of
from jaxfd._methods.finite_difference.sizes import Size
from jaxfd._methods.finite_difference.spread import FARTHEST, SIDES, WIDEST_CORE, Spread
from jaxfd._methods.finite_difference.totals import Totals
from jaxfd._numerics.grids import Field, Plane, pick
from jaxfd._numerics.interpolation import cubic_weights
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.meshers.sinh import sinh_grid

# Nodes and fixings are nearly even within this many deviations, and reach this many.
_CORE, _REACH = 0.9, 5


class Period(NamedTuple):
    """The time between two dates, and the interval with which it opens."""

    start: Array
    end: Array
    opening: Array


class ResetAxis(SpotAxis):
    """Its `guide` sizes a mesh for each period. It has no `mesh` of its own."""

    guide: Asset
    events: Events
    knots: Array
    drops: Drops
    size: Size = static(None)

    def coarser(self, factor: int) -> Self:
        return self._with(size=self.size._replace(spot=self.size.spot // factor))

    def period(self, interval: Array) -> Period:
        events, knots = self.events, self.knots
        assert events.applies is not None
        resets, index = events.applies & (events.times < knots[0]), jnp.arange(len(events.times))
        ahead = index[:, None] >= interval
        opening = jnp.min(jnp.where(resets & ahead, index[:, None], len(index)), axis=0)
        closing = jnp.max(jnp.where(resets & ~ahead, index[:, None], -1), axis=0)
        return Period(pick(knots, opening + 1), pick(knots, closing + 1), opening)

    def _spread_about(self, centres: Array, start: Array, end: Array, intervals: int) -> Field:
        """Nodes around each of `centres`, for where the spot goes from `start` to `end`."""
        frame, centres, start, end = lax.stop_gradient((self.frame, centres, start, end))
        knots = jnp.clip(lax.stop_gradient(self.knots), start, end) + 0 * centres
        spread = Spread.of(self.guide, knots, lambda times: centres * frame.growth(times))
        core = jnp.minimum(_CORE * spread.deviation(0 * centres), WIDEST_CORE)
        reach = jnp.minimum(spread.walk(SIDES + 0 * centres)[_REACH - 1], FARTHEST)
        reach *= self.size.width
        return centres * jnp.exp(sinh_grid(intervals, core, *reach))

    def fixings(self, period: Period) -> Array:
        """The middle node of each lane. In the first period they are all today's spot."""
        spot, drops = lax.stop_gradient((self.frame.market.spot, self.drops))
        drops = drops.during(period.opening)
        centre = drops.scaled(jnp.maximum(spot - drops.paid, 0.05 * spot))
        if not self.size.fixings:
            return centre
        spread = self._spread_about(centre, 0 * spot, period.start, self.size.fixings)[:, 0]
        return jnp.where(period.start > 0, spread, spot)

    def nodes(
        self, interval: Array | None = None, until: Array | None = None, scale: Any = 1.0
    ) -> Field:
        """Those of an interval's period, after the drops that come before the interval `until`.

        In a derivative the first mesh has this `scale`, by which its fixing moves, so that no kink
        crosses a node.
        """
        interval = jnp.zeros(1, int) if interval is None else interval
        period = self.period(interval)
        mesh = self._spread_about(self.fixings(period), *period[:2], self.size.spot)
        mesh *= jnp.where(period.start > 0, 1.0, scale)
        if self.frame.market.dividends is None:
            return mesh
        later = self.drops.during(interval if until is None else until)
        return later.dropped(self.drops.during(period.opening).undone(mesh))

    def read(self, claim: Claim, nodes: Field, values: Field, today: Process) -> Expansion:
        return expansion_of(claim.terms, nodes, values, today.asset.market.spot)


def reset_axis(
    outline: Outline, guide: Asset, frame: Frame, events: Events, knots: Array
) -> ResetAxis:
    size = outline.size
    if guide.scale_free and guide.market.dividends is None:
        size = size._replace(fixings=0)
    drops = Drops.of(frame, events)
    return ResetAxis(frame, jnp.zeros(0), None, guide, events, knots, drops, size)


class ResetProblem(PricingProblem):
    """Its state has no axes in the claim: fixings are lanes, and `totals` shift each period."""

    totals: Totals | None = None

    def with_totals(self) -> Self:
        terms, axis = lax.stop_gradient((self.claim.terms, self._axis))
        if not isinstance(terms.path, Resets) or terms.path.returns is None:
            return self
        life, market = terms.expiry, axis.guide.market
        accrued, count = terms.state_start(market.spot)[1], axis.size.state
        if isinstance(terms.path.returns, CappedTotal):
            return self._with(totals=Totals.up_to(terms.dates, *terms.path.returns, accrued, count))
        spread = Spread.of(axis.guide, axis.knots, lambda times: market.spot + 0 * times)
        vol = spread.walk(SIDES + 0 * life)[1].mean(0) / 2 / jnp.sqrt(life)
        at = terms.dates, terms.path.returns, accrued, vol, carry(market, life) / life, count
        return self._with(totals=Totals.of(*at))

    @property
    def _axis(self) -> ResetAxis:
        assert isinstance(self.grid.axis, ResetAxis)
        return self.grid.axis

    @property
    def _periods(self) -> Periods:
        assert isinstance(self.claim.terms.path, Resets)
        return self.claim.terms.path.periods

    @property
    def _discount(self) -> Array:
        return self._axis.discount(self.claim.terms.expiry)

    def _state_today(self) -> tuple[Array, ...]:
        return self.claim.terms.state_start(self._axis.frame.market.spot)

    def _nodes(self, interval: Array, until: Array) -> Field:
        fixing = self._state_today()[0]
        return self._axis.nodes(interval, until, fixing / lax.stop_gradient(fixing))

    def _ending(self, interval: Array, nodes: Field) -> tuple[Plane, Plane]:
        """The spots at the end of a period; and the total then, or with no axis what it gains."""
        axis, period = self._axis, self._axis.period(interval)
        spots = self.claim.wide(axis.spots(nodes, period.end))
        later = axis.spots(axis.fixings(period), period.start)
        fixing = jnp.where(period.start > 0, later, self._state_today()[0])
        gain = self._periods.gain(spots, fixing, period.end, smooth_maximum)
        if self.totals is None:
            return spots, gain
        (so_far,) = self.totals.after(period.start).nodes
        return spots, gain + so_far

    def at_expiry(self) -> tuple[Nodes, Fields]:
        interval = jnp.zeros(1, int)
        nodes = self._nodes(interval, interval)
        maximum = smooth_maximum if self.totals is None else self.totals.maximum
        paid = self._periods.pays(self._ending(interval, nodes)[1], maximum)
        return Nodes(nodes, None), (self.grid.equation.spread_out(self._discount * paid),)

    def before_event(self, interval: Array, after: Nodes, parts: Fields) -> tuple[Nodes, Fields]:
        # The spot is fixed after any drop on the same date.
        axis, (values,) = self._axis, parts
        later, nodes = axis.period(interval - 1), self._nodes(interval, interval - 1)
        fixings, (spots, total) = axis.fixings(later), self._ending(interval, nodes)
        unit = self._periods.unit
        known = values[len(values) // 2] / unit(axis.spots(fixings, later.start))
        known = jnp.moveaxis(known, -1, 0)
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
        values = jnp.where(later.opening == interval - 1, before, values)
        return Nodes(self._nodes(interval, interval), None), (values,)

    def truncation(self, nodes: Nodes, parts: Fields, today: Process, notional: Array) -> Array:
        """Each period's spots reach far enough for its own vols."""
        (values,), equation = parts, self.grid.equation
        assert isinstance(equation, OneAsset)
        return equation.truncation(values[len(values) // 2, values.shape[1] // 2, :, :1])

    def today(self, nodes: Nodes, parts: Fields, today: Process) -> tuple[Field, Field]:
        values, total = (
            self.grid.equation.at_factor(parts[0][..., :1], today),
            self._state_today()[1],
        )
        if self.totals is None:
            values += self._discount * total
        else:
            values = self.totals.after(0 * total).read(values, [total[None, None, None]])
        return nodes.at[:, :1], values[:, 0, 0]
