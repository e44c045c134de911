"""What builds up along each path: the chance that no barrier has been touched, and any state."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.choices import Parts
from jaxfd._description.knock import Knock
from jaxfd._description.paths import Extreme
from jaxfd._description.smoothing import step_with_slope
from jaxfd._description.terms import Terms
from jaxfd._methods.simulation.layout import Layout
from jaxfd._methods.simulation.timetable import Timetable
from jaxfd._methods.simulation.walk import Seen
from jaxfd._numerics import safe
from jaxfd._numerics.normal import cdf

Sample = Float[Array, "... paths"]

# A path this many of a barrier's widths from it is as good as infinitely far.
_CLEAR = 2.0


class Watch(NamedTuple):
    """Each path's standing with the barriers, at the end of a step.

    Attributes:
        untouched: The chance that none has been touched, between steps included.
        rebates: What 1 paid at any touch so far is worth today.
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


def watched(
    terms: Terms, table: Timetable, seen: Seen, today: Array, terms_of: tuple, layout: Layout
) -> Watch:
    """For every step. `terms_of` has the barriers' widths, and discounts at mid-step and at its end.

    Looks on dates are smoothed all at once, through the nearest that the path has come to a
    barrier. That has a smooth density however often the looks are, and so gives steady slopes.
    """
    knock, (widths, *discounts) = terms.barriers, terms_of
    assert knock is not None

    def clearance(spot: Sample) -> Sample:
        """In widths. It is not positive on or beyond a barrier."""
        nearest = jnp.full_like(spot, _CLEAR)
        for side, level, width in zip((1, -1), (knock.lower, knock.upper), widths, strict=True):
            exists = (level > 0) & (level < jnp.inf)
            gap = side * (spot - jnp.where(exists, level, 1.0)) * safe.divide(1.0, width)
            nearest = jnp.where(exists & (gap < nearest), gap, nearest)
        return nearest

    def advance(state: tuple, row: tuple) -> tuple[tuple, Watch]:
        (start, bridged, nearest, before), (step, seen, at_middle, at_end) = state, row
        middle, end = (step.start + step.end)[None] / 2, step.end[None]
        grazed = lost = jnp.zeros_like(start)
        if layout.bridged:
            between = step.live & knock.is_watched(middle)
            kept = jnp.where(
                between, _survival(terms, knock, start, seen.diffused, seen.variance), 1
            )
            grazed, bridged = bridged * (1 - kept), bridged * kept
            beyond = between & knock.is_beyond(seen.before_drop)
            beyond |= step.live & knock.is_watched(end) & knock.is_beyond(seen.spot)
            bridged = jnp.where(beyond, 0.0, bridged)
        untouched = bridged
        if layout.looked:
            gap = clearance(seen.spot)
            nearest = jnp.where(step.looks & knock.is_open(end) & (gap < nearest), gap, nearest)
            untouched = bridged * step_with_slope(nearest)
        lost = before.untouched - untouched - grazed
        rebates, grazes = at_middle * grazed + at_end * lost, at_middle * grazed
        after = Watch(untouched, before.rebates + rebates, before.grazes + grazes)
        return (seen.spot, bridged, nearest, after), after

    ones = jnp.ones_like(seen.spot[0])
    clear = ones * ~knock.is_touched(today)
    start = today * ones, clear, _CLEAR * ones, Watch(clear, 0 * ones, 0 * ones)
    return lax.scan(advance, start, (table, seen, *discounts))[1]


def carried(terms: Terms, table: Timetable, seen: Seen, today: Array, normals: Sample) -> Parts:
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
