"""All that the blocks of a simulation share, and what a block of paths pays."""

import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.listed_states import listed_states
from jaxfd._description.smoothing import Jump, found_jumps
from jaxfd._description.terms import Terms
from jaxfd._markets.market import interest
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.ledger import Sample, Watching, carried, since_last_stop, watched
from jaxfd._methods.simulation.levels import Dispersion
from jaxfd._methods.simulation.noise import Bridge, Normals
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._methods.simulation.timetable import PathTimes
from jaxfd._methods.simulation.valuation import Policy, StopDates, Valuation, Visits
from jaxfd._methods.simulation.walk import JointWalk, Seen

# Jumps that the contract does not declare are sought in so many cells.
_CELLS = 512
# A barrier that is looked at acts as one watched always and this many of a step's deviations away.
_OVERSHOOT = 0.5826
# A term is bumped by this share of the deviation up to the first date, and within these limits.
_BUMP, _BUMPS = 0.15, (1e-4, 0.04)


class PathPlan(NamedTuple):
    """One option on its timetable.

    Attributes:
        merges: For each step of the whole timetable, the one here that it joins; and its length.
        today: The observable now.
        stops: The step at whose end each of the `dates` is.
        most_jumps: How many were found on any one date, if they had to be sought.
        bump: The share of a spot over which slopes change little.
    """

    terms: Terms
    table: PathTimes
    merges: tuple[Array, Array]
    walk: JointWalk
    bridge: Bridge
    today: Array
    stops: Array
    dates: StopDates
    watching: Watching | None
    most_jumps: Array
    bump: Array

    @staticmethod
    def of(problem: SimulatedOption, layout: PathLayout, narrowing: int = 1) -> "PathPlan":
        """Jumps are spread over their usual width divided by the `narrowing`."""
        terms, process = description = problem.described()
        assert terms.observable is not None
        table = PathTimes.of(description, layout.wanted, layout.steps, layout.split)
        table, market = jax.tree.map(jnp.asarray, table), process.asset.market
        whole, kept = table, table.kept(description) if layout.is_rough else table.live
        table = whole.merged(kept, layout.length) if layout.is_rough else whole
        delay = jnp.zeros(1) if problem.moves.delay is None else problem.moves.delay
        walk, stops = JointWalk.of(process, table, delay), table.stops(layout.stop_count)
        today, spread = (
            terms.observable(walk.spots),
            Dispersion.of(terms.observable, process, walk, narrowing),
        )

        def discount(time: Array) -> Array:
            return jnp.exp(interest(market, delay) - interest(market, time[:, None]))

        time, final = table.end[stops], stops == len(table.end) - 1
        applies, exercisable = (x[stops] & ~final for x in (table.applies, table.exercisable))
        dates = StopDates(time[:, None], discount(time), applies, exercisable, ([], []))
        jumps, most = _jumps(terms, dates, final, stops, spread, layout)
        watching, first = None, jnp.argmax(table.is_stop | table.looks | (table.end == time[-1]))
        bump = jnp.clip(_BUMP * jnp.sqrt(spread.variance[first]), *_BUMPS)
        if (knock := terms.barriers) is not None:
            widths = spread.barrier_widths(knock, table.looks, lax.stop_gradient(today))
            # Fewer looks find as many touches if the barriers are nearer (Broadie, Glasserman and
            # Kou, 1997).
            gaps = (
                jnp.sqrt(spread.typical / jnp.maximum(x.looks.sum(), 1)) for x in (table, whole)
            )
            shift = _OVERSHOOT * lax.stop_gradient(operator.sub(*gaps)) * layout.is_rough
            watching = Watching(
                widths, shift, discount((table.start + table.end) / 2), discount(table.end)
            )
            # No bump may carry today's spot across a barrier.
            nearest = jnp.abs(jnp.stack([knock.lower + 0 * today, knock.upper + 0 * today]) - today)
            room = lax.stop_gradient(nearest.min() / jnp.abs(today[0]) / 2)
            bump = jnp.where(knock.is_watched(0.0).any(), jnp.fmin(bump, room + 1e-9), bump)
        bridge, dates = Bridge.of(table, layout), dates._replace(jumps=jumps)
        merges = jnp.cumsum(kept) - kept, lax.stop_gradient(whole.end - whole.start)
        return PathPlan(
            terms, table, merges, walk, bridge, today, stops, dates, watching, most, bump
        )

    def visits(self, normals: Normals, layout: PathLayout) -> tuple[Visits, Sample | None]:
        """The paths at each stop, and the logs of their weights if they have any."""
        terms, stops, watch, lost, features = self.terms, self.stops, None, None, None
        assert terms.observable is not None
        seen, parts = self.walk.run(terms.observable, normals, layout), tuple[Array, ...]()
        if layout.states == 1 and terms.state_values():
            extremes = normals[:, layout.streams.rows("extreme")]
            parts = tuple(x[stops] for x in carried(terms, self.table, seen, self.today, extremes))
        if self.watching is not None:
            watch = watched(terms, self.table, seen, self.today, stops, self.watching, layout)
            lost = -jnp.diff(watch.untouched, axis=0, prepend=1.0)
        if layout.needs_policy:
            features = lax.stop_gradient(self._features(seen, parts))
        surprise = since_last_stop(seen.surprise, stops)
        log_weight = None if seen.log_weight is None else seen.log_weight.sum(0)
        return Visits(seen.spot[stops], parts, watch, lost, features, surprise), log_weight

    def _features(self, seen: Seen, parts: tuple) -> Array:
        """What the value of going on is regressed on: it is known once a date has been fixed."""
        terms, stops, spot = self.terms, self.stops, seen.spot[self.stops]
        assert terms.observable is not None
        spots, deviations = (jnp.moveaxis(x[stops], 1, 0) for x in (seen.spots, seen.deviations))
        found = [spot, *terms.observable.drivers(spots)]
        if parts and terms.rules is not None and terms.dates is not None:
            parts = terms.rules.fixed(spot, parts, self.dates.time, self.dates.applies[:, None])
        if self.walk.factors or len(spots) > 1:
            found.append(
                jnp.sqrt(terms.observable.variance(spots, deviations, self.walk.correlation))
            )
        return jnp.stack([*found, *parts], axis=1)

    def paid(self, normals: Normals, policy: Policy, layout: PathLayout) -> Sample:
        """What each path is worth today."""
        visits, log_weight = self.visits(normals, layout)
        worth = Valuation(self.terms, layout).today(self.dates, visits, self.today, policy)
        if log_weight is None:
            return worth
        # A weight's slopes average to zero, so taking out a typical value only cuts noise.
        return worth + jnp.expm1(log_weight) * (worth - lax.stop_gradient(worth.mean()))


def _jumps(
    terms: Terms,
    dates: StopDates,
    final: Array,
    stops: Array,
    spread: Dispersion,
    layout: PathLayout,
) -> tuple[tuple[list[Jump], list[Jump]], Array]:
    """Those of each date in each state, and the most that any has if they have to be sought."""
    if layout.differenced or not (terms.has_jumps and (layout.levels or terms.declares_jumps())):
        return ([], []), jnp.zeros((), int)
    parts, knock = listed_states(terms), terms.barriers

    def on_date(row: tuple) -> tuple[tuple[list[Jump], list[Jump]], Array]:
        date, is_final, step, gap = row

        def jump(level: Array) -> Jump:
            width, smooth = spread.width(level, step, gap), spread.is_regular & ~terms.american
            # A density that ends at a barrier is not smooth there.
            for edge in () if knock is None else (knock.lower, knock.upper):
                smooth &= jnp.abs(level - edge) > width
            return Jump(level, width, smooth)

        levels, count = terms.jump_levels(parts, date.time), jnp.zeros((), int)
        if levels is None:
            where = is_final | date.exercisable, *spread.range(_CELLS)
            found, count = found_jumps(terms, parts, date.time, *where, layout.levels)
            levels = found, []
        return (list(map(jump, levels[0])), list(map(jump, levels[1]))), count

    jumps, counts = lax.map(on_date, (dates, final, stops, spread.nearest_gaps(stops)))
    return jumps, counts.max()
