"""Time steps back from a horizon to zero, which land on every event."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._pde.timeline import Timeline

MAX_HARDNESS = 5.0

# An ADI step hardly damps what it cannot resolve, so steps start very short after each kink.
_GRADING = 2.0
# What an interval gets wrong is smoothed away if it is this many of its own lengths from zero. So
# one of a long row of short intervals, as between daily dates, can do with fewer steps.
_FAR_AHEAD = 24


def _knots(horizon: Array, events: Array) -> tuple[Array, Array, Array]:
    """The knots, each interval's share of the horizon, and whether it is in use."""
    knots = jnp.concatenate([horizon[None], events, jnp.zeros_like(horizon)[None]])
    start, end = lax.stop_gradient((knots[:-1], knots[1:]))
    return knots, (start - end) / start[0], start > 0


def graded_timeline(horizon: Array, events: Array, blocks: int, hardness: Array) -> Timeline:
    """Steps that grow from each event. A lane with none gets `blocks * hardness` blocks."""
    knots, share, used = _knots(horizon, events)
    wanted = blocks * jnp.clip(lax.stop_gradient(hardness), 1.0, MAX_HARDNESS) * jnp.sqrt(share)
    most = most_graded_blocks(blocks, len(share))
    counts = jnp.fmax(jnp.ceil(wanted - 1e-9), math.ceil(blocks / 4))
    far_ahead = _FAR_AHEAD * share * knots[0] < knots[:-1]
    counts = jnp.where(far_ahead, jnp.fmax(jnp.floor(wanted), math.ceil(blocks / 16)), counts)
    counts = jnp.where(share > 0, counts, used)
    grading = jnp.full_like(share, _GRADING)
    return Timeline(knots, counts.astype(int), grading, most, usual_blocks=blocks)


def most_graded_blocks(blocks: int, intervals: int) -> int:
    """A bound on the total that `graded_timeline` gives any lane."""
    rounding = intervals * math.ceil(blocks / 4) if intervals > 1 else 0
    return math.ceil(blocks * MAX_HARDNESS * math.sqrt(intervals)) + rounding


def even_timeline(horizon: Array, events: Array, blocks: int) -> Timeline:
    """Blocks no longer than the horizon over `blocks`: at most one more for each event."""
    knots, share, used = _knots(horizon, events)
    counts = jnp.fmax(jnp.ceil(blocks * share - 1e-9), used)
    return Timeline(knots, counts.astype(int), jnp.ones_like(share), blocks + len(events))
