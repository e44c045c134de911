"""From the expiry back to today, an interval between ex-dates at a time, on a strike of one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxfd._methods.dividend_integral.claim import (
    BEND_NODES,
    FLOOR_NODES,
    EndValue,
    Line,
    Lognormal,
    Points,
)
from jaxfd._methods.dividend_integral.exercise import BOUNDARY_NODES, PutBoundary, call_boundary
from jaxfd._methods.dividend_integral.windows import Windows
from jaxfd._numerics import safe
from jaxfd._numerics.loops import if_any

# Points in time for a put's premium on an ex-date. Their errors are smoothed by today.
_PREMIUM_POINTS = 9
# Each of a claim's lines is drawn through two values this far apart, in log spot; or if that is
# less, this share of the range of spots, so that one drawn inwards stays clear of the bend.
_CHORD, _CHORD_SHARE, _LEAST_CHORD = 0.02, 0.05, 1e-7


class Option(NamedTuple):
    law: Lognormal
    sign: Array
    american: Array
    expiry: Array

    def payoff(self, spot: Array) -> Array:
        return safe.at_least(self.sign * (spot - 1), 0.0)


class Interval(NamedTuple):
    """From today or an ex-date to the next ex-date or the expiry.

    Attributes:
        claim: What the option is worth at its end.
        wait: For how long before its end a put gains more from the dividends than from interest.
    """

    length: Array
    claim: EndValue
    boundary: PutBoundary
    wait: Array

    def held(self, law: Lognormal, log_spot: Points, points: int) -> Points:
        """The value at its start, unless it `is_exercised` at once."""

        def with_premium(worth: Points) -> Points:
            return worth + self.boundary.premium(law, log_spot, points)

        worth = self.claim.worth(law, log_spot, self.length)
        return if_any(self.boundary.span > 0, with_premium, worth)

    def is_exercised(self, log_spot: Array) -> Array:
        return (self.boundary.span > 0) & (log_spot <= self.boundary.levels[-1] + 1e-12)


def _layout() -> tuple[np.ndarray, np.ndarray]:
    """Matrices from the ends of a claim's bend and floor, to its nodes and to their weights."""
    nodes, weights = [], []
    for count, ends in ((BEND_NODES, np.eye(4)[:2]), (FLOOR_NODES, np.eye(4)[2:])):
        points, sizes = legendre.leggauss(count)
        nodes.append(np.stack([1 - points, 1 + points], 1) / 2 @ ends)
        weights.append(np.outer(sizes / 2, ends[1] - ends[0]))
    return np.concatenate(nodes), np.concatenate(weights)


def _claim(
    option: Option, after: Interval, window: Windows, drops: Array
) -> tuple[EndValue, Array]:
    """The value just before the ex-date that opens `after` if it `drops`, or else at expiry.

    Also the log spot at which its bend begins. A quadrature must not straddle an exercise boundary,
    so the bend ends on any.
    """
    law, calls = option.law, drops & option.american & (option.sign > 0)

    def stopped(high: Array) -> Array:
        found = call_boundary(law, after.claim, after.length, window.amounts, window.low, high)
        return jnp.where(calls, found, high)

    high = if_any(calls, stopped, window.high)
    edge = jnp.log(jnp.exp(after.boundary.levels[-1]) + window.amounts)
    low = jnp.where(drops & (after.boundary.span > 0), jnp.clip(edge, window.low, high), window.low)
    ends = jnp.stack([low, high, window.bottom, jnp.minimum(window.floor_top, low)])
    # Where the value is cut off, at the spot's reach, its line carries on a chord from inside.
    # One from outside would stand over a convex value, and the excess would spread inwards.
    cut = low <= window.bottom, high >= window.top, jnp.exp(window.bottom) > window.amounts + 1e-8
    chord = jnp.clip(_CHORD_SHARE * (window.top - window.bottom), _LEAST_CHORD, _CHORD)
    chords = (
        lax.stop_gradient(chord) * jnp.where(jnp.stack(cut), -1, 1) * np.array([[-1], [1], [-1]])
    )
    to_nodes, to_weights = _layout()
    places = jnp.concatenate([ends[:3], ends[:3] + chords, to_nodes @ ends])
    spots = jnp.exp(places)

    def dropped(payoff: Points) -> Points:
        left = safe.at_least(spots - window.amounts, 1e-9)
        held, taken = after.held(law, jnp.log(left), _PREMIUM_POINTS), option.payoff(left)
        best = jnp.maximum(taken, payoff)
        held = jnp.where(after.is_exercised(jnp.log(left)), taken, held)
        stops = (option.american & (held < best)) | ((places >= high) & (high < window.high))
        return jnp.where(drops, jnp.where(stops, best, held), payoff)

    values = if_any(drops, dropped, option.payoff(spots))
    shares = (values[3:6] - values[:3]) / (spots[3:6] - spots[:3])
    lines = Line(values[:3] - shares * spots[:3], shares)
    masses = (to_weights @ ends) * (values[6:] - lines.row(0).at(spots[6:]))
    added = Line(*(x - np.array([[0], [1], [1]]) * x[0] for x in lines))
    return EndValue(added, ends[1:3], places[6:], masses), low


def _earlier(option: Option, after: Interval, window: Windows, drops: Array) -> Interval:
    """The interval that ends at `window`."""
    (claim, low), law = _claim(option, after, window, drops), option.law
    # At a spot near zero, a put held through the drop is worth its strike plus so much.
    early = option.american & (option.sign < 0)
    rate = jnp.where(early, law.rate, 0.05)
    unspent = safe.at_least(after.wait - after.length, 0.0)
    wait = jnp.where(drops, jnp.log1p(jnp.expm1(rate * unspent) + window.amounts) / rate, 0.0)
    exercises = early & (window.gaps - wait > 1e-9)
    span = jnp.where(exercises, window.gaps - wait, 0.0)

    def solved(unused: Points) -> Points:
        guess = jnp.clip(-1.5 * law.deviation(option.expiry - window.times), low, claim.ends[0])
        guess = jnp.minimum(guess, 0.0)
        life, lag = (jnp.where(exercises, x, 0.1) for x in (span, wait))
        found = PutBoundary.solved(law._replace(rate=rate), claim, life, lag, guess)
        return jnp.where(exercises, found.levels, unused)

    levels = if_any(exercises, solved, jnp.zeros_like(after.boundary.levels))
    return Interval(window.gaps, claim, PutBoundary(span, levels), wait)


def first_interval(option: Option, windows: Windows, count: Array) -> Interval:
    """The interval that starts today, for options with `count` ex-dates."""

    def visit(after: Interval, row: tuple[Array, Windows]) -> tuple[Interval, None]:
        index, window = row

        def step(after: Interval) -> Interval:
            return _earlier(option, after, window, index < count)

        return if_any(index <= count, jax.checkpoint(step, prevent_cse=False), after), None

    # JAX traces a loop again if derivatives appear in it, so these zeros have them from the start.
    def zeros(like: Array, *rows: int) -> Array:
        return jnp.broadcast_to(0 * like, (*rows, len(count)))

    vol, rate, _ = option.law
    nodes, line = zeros(vol, BEND_NODES + FLOOR_NODES), Line(zeros(vol, 3), zeros(vol, 3))
    nothing = EndValue(line, zeros(vol, 2), nodes, nodes)
    boundary = PutBoundary(zeros(rate), zeros(vol, BOUNDARY_NODES))
    beyond = Interval(zeros(option.expiry), nothing, boundary, zeros(rate))
    return lax.scan(visit, beyond, (jnp.arange(len(windows.times)), windows), reverse=True)[0]
