"""Jumps in the terms, spread out so that a sample sees them move.

A step is replaced by the integral of a kernel whose first five moments are zero. Its mean against a
smooth density then changes only at the sixth order in its width: by 2e-5 of the jump at most, for a
width of 0.9 deviations of a normal density.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.bumps import breaks_of
from jaxfd._description.choices import Parts
from jaxfd._description.on_date import OnDate
from jaxfd._description.terms import Terms
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number, unchecked
from jaxfd._numerics import safe
from jaxfd._pde.conditions.breaks import find_break


def rise(x: Array) -> Array:
    """From 0 at -1 to 1 at 1. Its slope is `105/256 (1 - x^2) (5 - 30 x^2 + 33 x^4)`."""
    x = jnp.where(x < -1, -1.0, jnp.where(x > 1, 1.0, x))
    square = x * x
    return 0.5 + x * (525 + square * (-1225 + square * (1323 - 495 * square))) / 256


def step_with_slope(x: Array) -> Array:
    """1 where `x` is positive and 0 elsewhere, with the slope of that step spread from -1 to 1."""
    spread = rise(x)
    return (x > 0) + (spread - lax.stop_gradient(spread))


class Jump(NamedTuple):
    """A spot at which the terms may jump.

    Attributes:
        width: How far to each side it is spread.
        in_value: Whether that changes the values, to lower their variance, or only their slopes.
    """

    level: Array
    width: Array
    in_value: Array


def across_levels(
    f: Callable[[Array], Array],
    spot: Array,
    levels: list[Array],
    changes: list[Array],
    size: Numbers,
) -> Array:
    """`f(spot)`, plus its jump at each level times a change in the step there.

    `size` is about that of the spots.
    """
    found, precision = f(spot), max(1e-10, 8 * float(jnp.finfo(spot.dtype).eps))
    held, size = lax.stop_gradient((levels, size))
    for level, centre, change in zip(levels, held, changes, strict=True):
        aside = precision * (jnp.abs(centre) + size)
        # Levels that coincide each see the whole of their one jump.
        copies = sum(jnp.abs(other - centre) <= aside for other in held)
        found += (f(level + aside) - f(level - aside)) * (1 / copies) * change
    return found


def across_jumps(f: Callable[[Array], Array], spot: Array, jumps: Sequence[Jump]) -> Array:
    """`f(spot)`, with each of its `jumps` spread out."""

    def change(level: Array, width: Array, in_value: Array) -> Array:
        found = (width > 0) * (rise((spot - level) * safe.divide(1.0, width)) - (spot > level))
        return found - jnp.where(in_value, 0.0, lax.stop_gradient(found))

    size = jumps[0].width if jumps else 0.0
    return across_levels(f, spot, [x.level for x in jumps], [change(*x) for x in jumps], size)


class _Mixture(Input):
    """Of `spot + offset`. It jumps wherever a date's terms do, or the payoff if it `pays` that."""

    date: OnDate
    pays: Numbers = number(ANYTHING, axes=None)
    offset: Numbers = number(ANYTHING, axes=None)

    def __call__(self, shifted: Array) -> Array:
        spot, date = shifted - self.offset, self.date
        rules, parts, time = date.rules, date.parts, date.time
        if rules.sheet.dates() is None:
            return jnp.where(self.pays, rules.pays(spot, parts, time), 0.0) + 0 * spot
        payoff = rules.pays(spot, rules.fixed(spot, parts, time), time)
        payoff += rules.pays(spot, parts, time) / math.e
        return self.date(spot) + jnp.where(self.pays, math.sqrt(2) * payoff, 0.0)


def found_jumps(
    terms: Terms,
    parts: Parts,
    time: Array,
    pays: Array,
    points: Float[Array, " points"],
    offset: Array,
    room: int,
) -> tuple[list[Array], Array]:
    """The `room` largest jumps of a date in each state, and the most that any state has.

    They are sought between `points`, which are spots plus an `offset` that makes them positive.
    """
    f = unchecked(_Mixture, unchecked(OnDate, terms.rules, parts, time), pays, offset)
    held = lax.stop_gradient(f)
    points = points[:, None, None] + jnp.zeros((len(parts[0]) if parts else 1, 1))
    start, end = points[:-1], points[1:]
    first = find_break(held, start, end)
    # A cell may hold a second jump, on either side of the first.
    below, above = jnp.maximum(first * (1 - 1e-8), start), jnp.minimum(first * (1 + 1e-8), end)
    others = find_break(held, jnp.concatenate([start, above]), jnp.concatenate([below, end]))
    beside = jnp.abs(others / jnp.concatenate([first, first]) - 1) > 5e-9
    breaks = jnp.concatenate([first, jnp.where(beside, others, points[0])])
    near, far = (jnp.abs(held(breaks * (1 + x)) - held(breaks * (1 - x))) for x in (1e-10, 2e-9))
    sizes = jnp.where((near > far / 2) & (near > 1e-12 * jnp.abs(held(breaks))), near, 0.0)
    chosen = jnp.take_along_axis(breaks, jnp.argsort(-sizes, axis=0)[:room], axis=0)
    # Found again, this time with their slopes in the contract's terms.
    levels = breaks_of(f, jnp.stack([chosen * (1 - 4e-9), chosen * (1 + 4e-9)]))[0] - offset
    return list(levels), jnp.max(jnp.sum(sizes > 0, axis=0))
