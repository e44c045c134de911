"""What builds up along each path: the chance that no barrier has been touched, and any state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.choices import Parts
from jaxfd._description.knock import Knock
from jaxfd._description.paths import Extreme
from jaxfd._description.smoothing import step_with_slope
from jaxfd._description.terms import Terms
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.timetable import PathTimes
from jaxfd._methods.simulation.walk import Seen
from jaxfd._numerics import safe
from jaxfd._numerics.normal import cdf

Sample = Float[Array, "... paths"]

# A path this many of a barrier's widths from it is as good as infinitely far.
_CLEAR = 2.0


class Watching(NamedTuple):
    """How the barriers are watched.

    Attributes:
        widths: How far to each side of one its jump is spread.
        shift: The share of its level by which each is brought nearer, in a rough sample.
        middle, end: The discount factors there in each step.
    """

    widths: list[Array]
    shift: Array
    middle: Float[Array, "steps 1"]
    end: Float[Array, "steps 1"]


class Watch(NamedTuple):
    """Each path's standing with the barriers, at a stop.

    Attributes:
        untouched: The chance that none has been touched, between steps included.
        rebates: What 1 paid at any touch since the last stop is worth today.
        grazes: The part of that from touches that an American holder could see coming.
    """

    untouched: Sample
    rebates: Sample
    grazes: Sample


def _coordinate(terms: Terms, spot: Sample) -> Sample:
    """That in which the observable moves like a Brownian motion."""
    assert terms.observable is not None
    return jnp.log(safe.at_least(spot, 1e-30)) if terms.observable.is_positive else spot


def _survival(terms: Terms, knock: Knock, start: Sample, end: Sample, variance: Sample) -> Sample:
    """The chance that a Brownian bridge touches neither barrier."""
    chance = jnp.where(knock.is_beyond(start) | knock.is_beyond(end), 0.0, 1.0)
    start, end = _coordinate(terms, start), _coordinate(terms, end)
    for level in (knock.lower, knock.upper):
        exists = (level > 0) & (level < jnp.inf)
        level = _coordinate(terms, jnp.where(exists, level, 1.0))
        closeness = safe.divide(2 * (start - level) * (end - level), variance)
        counts = exists & (closeness > 0)
        chance *= jnp.where(counts, -jnp.expm1(-jnp.where(counts, closeness, 1.0)), 1.0)
    return chance


def _bridged(terms: Terms, table: PathTimes, seen: Seen, today: Array) -> tuple[Sample, Sample]:
    """For each step, the chance of no touch up to its end, and that of a graze within it."""
    knock, middle, end = terms.barriers, (table.start + table.end)[:, None] / 2, table.end[:, None]
    assert knock is not None
    start = jnp.concatenate([today + 0 * seen.spot[:1], seen.spot[:-1]])
    between, after = (table.live[:, None] & knock.is_watched(x) for x in (middle, end))
    kept = jnp.where(between, _survival(terms, knock, start, seen.diffused, seen.variance), 1.0)
    beyond = (between & knock.is_beyond(seen.before_drop)) | (after & knock.is_beyond(seen.spot))

    def step(before: Sample, share: Sample) -> tuple[Sample, Sample]:
        return before * share, before

    shares, clear = jnp.where(beyond, 0.0, kept), jnp.ones_like(start[0]) * ~knock.is_touched(today)
    before = lax.scan(step, clear, lax.optimization_barrier(shares))[1]
    return before * shares, before * (1 - kept)


def _looked(knock: Knock, table: PathTimes, spots: Sample, at: Watching, steps: Array) -> Sample:
    """At the ends of these `steps`: 1 if no look so far has found a touch, and else 0.

    All the looks are smoothed at once, through the nearest that the path has come to a barrier.
    That has a smooth density however frequent they are, and so gives steady slopes.
    """

    def clearance(spot: Sample) -> Sample:
        """In widths. It is not positive on or beyond a barrier."""
        nearest = jnp.full_like(spot, _CLEAR)
        for side, level, width in zip((1, -1), (knock.lower, knock.upper), at.widths, strict=True):
            exists = (level > 0) & (level < jnp.inf)
            gap = (
                side
                * (spot - jnp.where(exists, level, 1.0) * (1 + side * at.shift))
                * safe.divide(1.0, width)
            )
            nearest = jnp.where(exists & (gap < nearest), gap, nearest)
        return nearest

    def step(best: tuple[Sample, Array], row: tuple[Array, Sample]) -> tuple[tuple, Array]:
        index, gap = row
        nearest = jnp.where(gap < best[0], index, best[1])
        return (jnp.minimum(gap, best[0]), nearest), nearest

    looks = table.looks[:, None] & knock.is_open(table.end[:, None])
    gaps = lax.optimization_barrier(jnp.where(looks, lax.stop_gradient(clearance(spots)), _CLEAR))
    start = jnp.full_like(gaps[0], _CLEAR), jnp.full(gaps.shape[1], -1, jnp.int32)
    nearest = lax.scan(step, start, (jnp.arange(len(gaps), dtype=jnp.int32), gaps))[1][steps]
    spot = jnp.take_along_axis(spots, jnp.maximum(nearest, 0), 0, mode="promise_in_bounds")
    return step_with_slope(jnp.where(nearest < 0, _CLEAR, clearance(spot)))


def watched(
    terms: Terms,
    table: PathTimes,
    seen: Seen,
    today: Array,
    stops: Array,
    at: Watching,
    layout: PathLayout,
) -> Watch:
    """At each of the `stops`."""
    knock, zeros = terms.barriers, jnp.zeros_like(seen.spot)
    assert knock is not None
    # Only a knock-out's rebate needs to know the very step of a touch.
    steps = jnp.arange(len(zeros)) if layout.knocks_out else stops
    untouched, grazed = (
        _bridged(terms, table, seen, today) if layout.bridged else (1 + zeros, zeros)
    )
    untouched = untouched[steps]
    if layout.looked:
        untouched *= _looked(knock, table, seen.spot, at, steps)
    if not layout.knocks_out:
        return Watch(untouched, 0 * untouched, 0 * untouched)
    lost = -jnp.diff(untouched, axis=0, prepend=1.0 - knock.is_touched(today).ravel()[0])
    grazes = at.middle * grazed
    sums = (since_last_stop(x, stops) for x in (grazes + at.end * (lost - grazed), grazes))
    return Watch(untouched[stops], *sums)


def since_last_stop(each: Sample, stops: Array) -> Sample:
    """From something for each step to its sums between stops."""
    following = jnp.searchsorted(stops, jnp.arange(len(each)))
    return jax.ops.segment_sum(each, following, len(stops), indices_are_sorted=True)


def carried(terms: Terms, table: PathTimes, seen: Seen, today: Array, normals: Sample) -> Parts:
    """The state at the end of every step, before any date then. `normals` draw any extremes."""
    rules, path = terms.rules, terms.path
    assert rules is not None

    def advance(state: tuple[Sample, Parts], row: tuple) -> tuple[tuple, Parts]:
        (start, parts), (step, seen, normal) = state, row
        opens, closes = step.start[None], step.end[None]
        middle = (opens + closes) / 2
        # Half a step at each end's spot is the trapezium rule.
        for spot, *half in ((start, opens, middle), (seen.before_drop, middle, closes)):
            parts = rules.accrued(spot, parts, *half) or parts
        if isinstance(path, Extreme) and len(normal):
            # The farthest point of a Brownian bridge, drawn by inverting its distribution.
            first, last = _coordinate(terms, start), _coordinate(terms, seen.diffused)
            reach = -2 * seen.variance * jnp.log(cdf(normal[0].astype(start.dtype)))
            peak = (first + last + path.side * safe.sqrt((last - first) ** 2 + reach)) / 2
            peak = jnp.exp(peak) if terms.observable.is_positive else peak  # type: ignore[union-attr]
            for spot in (peak, seen.before_drop, seen.spot):
                parts = rules.fixed(spot, parts, closes, step.live & path.is_continuous)
        after = (
            parts if terms.dates is None else rules.fixed(seen.spot, parts, closes, step.applies)
        )
        return (seen.spot, after), parts

    zeros = jnp.zeros_like(seen.spot[0])
    start = today + zeros, tuple(x + zeros for x in rules.start(today))
    return lax.scan(advance, start, (table, seen, normals))[1]
