"""Time steps for a grid in two dimensions."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._numerics import safe
from ..._numerics.timeline import Block, Timeline

MAX_HARDNESS = 5.0

# An ADI step hardly damps what it cannot resolve, so steps start very short after each kink.
_GRADING = 2.0


class Stride(NamedTuple):
    """One step, back in time from `start` to `end`, and its length over the last one's."""

    start: Array
    end: Array
    growth: Array

    @staticmethod
    def of(block: Block) -> "Stride":
        lengths = -jnp.diff(lax.stop_gradient(block.times), axis=0)
        return Stride(block.times[1:-1], block.times[2:], safe.divide(lengths[1:], lengths[:-1]))

    @property
    def length(self) -> Array:
        return self.start - self.end


def _knots(expiry: Array, events: Array) -> tuple[Array, Array, Array]:
    """The knots, each interval's share of the life, and whether it is in use."""
    knots = jnp.concatenate([expiry[None], events, jnp.zeros_like(expiry)[None]])
    start, end = lax.stop_gradient((knots[:-1], knots[1:]))
    return knots, (start - end) / start[0], start > 0


def graded_timeline(expiry: Array, events: Array, blocks: int, hardness: Array) -> Timeline:
    """Steps that grow from each event. An option with none gets `blocks * hardness` blocks."""
    knots, share, used = _knots(expiry, events)
    wanted = blocks * jnp.clip(lax.stop_gradient(hardness), 1.0, MAX_HARDNESS) * jnp.sqrt(share)
    counts = jnp.where(share > 0, jnp.fmax(jnp.ceil(wanted - 1e-9), math.ceil(blocks / 4)), used)
    return Timeline(knots, counts.astype(int), jnp.full_like(share, _GRADING))


def most_graded_blocks(blocks: int, intervals: int) -> int:
    """A bound on the total that `graded_timeline` gives any option."""
    rounding = intervals * math.ceil(blocks / 4) if intervals > 1 else 0
    return math.ceil(blocks * MAX_HARDNESS * math.sqrt(intervals)) + rounding


def even_timeline(expiry: Array, events: Array, blocks: int) -> Timeline:
    """Blocks no longer than the life over `blocks`: at most one more for each event."""
    knots, share, used = _knots(expiry, events)
    counts = jnp.fmax(jnp.ceil(blocks * share - 1e-9), used)
    return Timeline(knots, counts.astype(int), jnp.ones_like(share))
