"""Finding the vol of a price that need not rise with it, and so may have several."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics import safe
from jaxfd._numerics.grids import pick
from jaxfd._verbs.implied_vol.status import (
    NOT_CONVERGED,
    NOT_DETERMINED,
    NOT_UNIQUE,
    OK,
    TOO_HIGH,
    TOO_LOW,
)

# The range searched, in deviations of the log spot at expiry, and how many points sample it.
_NARROWEST, _WIDEST, _SAMPLES = 2e-3, 6.0, 32
_PEAK_STEPS, _ROOT_STEPS = 14, 60
_GOLDEN = (3 - 5**0.5) / 2

Miss = Callable[[Array], Array]
"""From the log of each option's vol to how far its price is above the quote."""


def _past_peak(miss: Miss, points: Array, misses: Array) -> tuple[Array, Array]:
    """The samples, with the one nearest to a root moved as near as golden sections bring it.

    Two roots close to a peak can lie between neighbouring samples.
    """
    best = jnp.argmin(jnp.abs(misses), axis=0)
    low, middle, high = (pick(points, jnp.clip(best + k, 0, _SAMPLES - 1)) for k in (-1, 0, 1))
    side, crossed = jnp.sign(pick(misses, best)), (misses > 0).any(0) & (misses < 0).any(0)

    def narrow(search: tuple) -> tuple:
        count, low, middle, high, least = search
        right = high - middle > middle - low
        trial = middle + _GOLDEN * (jnp.where(right, high, low) - middle)
        value = side * miss(trial)
        better = value < least
        cut = jnp.where(better, middle, trial)
        low, high = jnp.where(right == better, cut, low), jnp.where(right == better, high, cut)
        return count + 1, low, jnp.where(better, trial, middle), high, jnp.fmin(value, least)

    _, _, middle, _, least = lax.while_loop(
        lambda search: (search[0] < _PEAK_STEPS) & jnp.any(~crossed & (search[4] > 0)),
        narrow,
        (0, low, middle, high, jnp.abs(pick(misses, best))),
    )
    moved = ~crossed & (jnp.arange(_SAMPLES)[:, None] == best)
    return jnp.where(moved, middle, points), jnp.where(moved, side * least, misses)


def _root(
    miss: Miss, ends: tuple[Array, Array], values: tuple[Array, Array], wanted: Array
) -> tuple[Array, Array]:
    """False position, by the Illinois rule: a root between `ends`, and whether it settled."""

    def unsettled(search: tuple) -> Array:
        _, far, near, _, at_near = search
        return wanted & (jnp.abs(near - far) > 1e-11) & (jnp.abs(at_near) > 0)

    def refine(search: tuple) -> tuple:
        count, far, near, at_far, at_near = search
        trial = near - safe.divide(at_near * (near - far), at_near - at_far)
        value = miss(trial)
        crossed = value * at_near < 0
        after = jnp.where(crossed, near, far), trial, jnp.where(crossed, at_near, at_far / 2), value
        return count + 1, *(
            jnp.where(unsettled(search), *x) for x in zip(after, search[1:], strict=True)
        )

    last = lax.while_loop(
        lambda search: (search[0] < _ROOT_STEPS) & unsettled(search).any(),
        refine,
        (0, *ends, *values),
    )
    return last[2], ~unsettled(last) & jnp.isfinite(last[4])


def lowest_or_highest(miss: Miss, expiry: Array, blur: Array, highest: bool) -> tuple[Array, Array]:
    """A vol at which `miss` is zero, and a status. Misses within `blur` may be only noise."""
    deviations = jnp.linspace(jnp.log(_NARROWEST), jnp.log(_WIDEST), _SAMPLES)[:, None]
    points = deviations - jnp.log(jnp.where(expiry > 0, expiry, 1.0)) / 2
    points, misses = _past_peak(miss, points, lax.map(miss, points))
    points, misses = (points[::-1], misses[::-1]) if highest else (points, misses)
    # A root lies between a clear miss and the next clear miss on the other side.
    signs, index = (
        jnp.where(jnp.abs(misses) > blur, jnp.sign(misses), 0),
        jnp.arange(_SAMPLES)[:, None],
    )
    before = lax.cummax(jnp.where(signs != 0, index, 0))[:-1]
    turns = signs[1:] * jnp.take_along_axis(signs, before, axis=0) < 0
    end = jnp.argmax(turns, axis=0)
    start, found = pick(before, end), turns.any(0)
    bracket = (
        (pick(points, start), pick(points, end + 1)),
        (pick(misses, start), pick(misses, end + 1)),
    )
    log_vol, settled = _root(miss, *bracket, found)
    status = jnp.select(
        [
            jnp.isnan(misses).all(0),
            jnp.where(found, end - start > 2, (signs == 0).any(0)),
            ~found,
            ~settled,
            turns.sum(0) > 1,
        ],
        [
            NOT_CONVERGED,
            NOT_DETERMINED,
            jnp.where((signs > 0).any(0), TOO_LOW, TOO_HIGH),
            NOT_CONVERGED,
            NOT_UNIQUE,
        ],
        OK,
    )
    return jnp.exp(log_vol), status
