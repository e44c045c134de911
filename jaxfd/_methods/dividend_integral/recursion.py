"""From the expiry back to today, an interval between ex-dates at a time, on a strike of one."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxfd._markets.market import Market, is_flat
from jaxfd._methods.dividend_integral.claim import (
    BEND_NODES,
    FLOOR_NODES,
    EndValue,
    Line,
    Lognormal,
    Points,
)
from jaxfd._methods.dividend_integral.exercise import (
    BOUNDARY_NODES,
    Boundary,
    call_boundary,
    far_call_levels,
)
from jaxfd._methods.dividend_integral.rates import SpanRates, law_between
from jaxfd._methods.dividend_integral.windows import Windows
from jaxfd._numerics import safe
from jaxfd._numerics.loops import if_any

# Points in time for a put's premium on an ex-date. Their errors are smoothed by today.
_PREMIUM_POINTS = 9
# Each of a claim's lines is drawn through two values this far apart, in log spot; or if that is
# less, this share of the range of spots, so that one drawn inwards stays clear of the bend.
_CHORD, _CHORD_SHARE, _LEAST_CHORD = 0.02, 0.05, 1e-7
# With a yield, a put's wait is that of a spot so many of the wait's deviations under the next
# boundary. A negative yield needs the second number, since exercise pays only above that spot.
_WAIT_DEPTH, _NEGATIVE_WAIT_DEPTH = 1.5, 2.5


class Option(NamedTuple):
    vol: Array
    market: Market
    sign: Array
    american: Array
    expiry: Array

    def payoff(self, spot: Array) -> Array:
        return safe.at_least(self.sign * (spot - 1), 0.0)


class Interval(NamedTuple):
    """From today or an ex-date to the next ex-date or the expiry.

    Attributes:
        claim: What the option is worth at its end.
        law: How the spot moves from its start to its end.
        deep: What a put is worth at its start, if it is sure to stay in the money.
    """

    length: Array
    claim: EndValue
    boundary: Boundary
    law: Lognormal
    deep: Line

    def held(self, log_spot: Points, points: int) -> Points:
        """The value at its start, unless it is exercised at once."""

        def with_premium(worth: Points) -> Points:
            return worth + self.boundary.premium(self.law.vol, log_spot, points)

        worth = self.claim.worth(self.law, log_spot, self.length)
        return if_any(self.boundary.span > 0, with_premium, worth)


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
    law, calls = after.law, drops & option.american & (option.sign > 0)

    def stopped(high: Array) -> Array:
        found = call_boundary(law, after.claim, after.length, window.amounts, window.low, high)
        return jnp.where(calls, found, high)

    high = if_any(calls, stopped, window.high)
    edge = jnp.log(jnp.exp(after.boundary.levels[-1]) + window.amounts)
    low = jnp.where(
        drops & (after.boundary.span > 0) & (option.sign < 0),
        jnp.clip(edge, window.low, high),
        window.low,
    )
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
        held, taken = after.held(jnp.log(left), _PREMIUM_POINTS), option.payoff(left)
        best = jnp.maximum(taken, payoff)
        held = jnp.where(after.boundary.is_crossed(jnp.log(left)), taken, held)
        stops = (option.american & (held < best)) | ((places >= high) & (high < window.high))
        return jnp.where(drops, jnp.where(stops, best, held), payoff)

    values = if_any(drops, dropped, option.payoff(spots))
    shares = (values[3:6] - values[:3]) / (spots[3:6] - spots[:3])
    lines = Line(values[:3] - shares * spots[:3], shares)
    masses = (to_weights @ ends) * (values[6:] - lines.row(0).at(spots[6:]))
    added = Line(*(x - np.array([[0], [1], [1]]) * x[0] for x in lines))
    return EndValue(added, ends[1:3], places[6:], masses), low


def _wait(
    option: Option, law: Lognormal, window: Windows, deep: Line, edge: Array
) -> tuple[Array, Array]:
    """For how long before the `window` a put that is then worth `deep` is better held.

    With a yield that depends on the spot. So it is for one well under the log spot `edge`, at
    which the put's value begins to bend. That spot is returned too.
    """
    rate = jnp.where(law.rate > 0, law.rate, 0.05)
    rough = jnp.clip(jnp.log(deep.cash) / rate, 0.0, window.gaps)
    depth = jnp.where(law.dividend_yield < 0, _NEGATIVE_WAIT_DEPTH, _WAIT_DEPTH)
    spot = lax.stop_gradient(jnp.exp(edge - depth * law.deviation(rough)))
    pace = safe.at_least(rate - spot * law.dividend_yield, rate / 4)

    def improve(wait: Array, _: None) -> tuple[Array, None]:
        during = law_between(law.vol, option.market, window.times - wait, wait)
        shortfall = jnp.log(during.discounted(deep, wait).at(spot) + spot)
        return jnp.clip(wait + shortfall / pace, 0.0, window.gaps), None

    return lax.scan(improve, rough, length=2 if is_flat(option.market) else 4)[0], spot


def _gain_over(held: Line, law: Lognormal, spot: Array) -> Line:
    """What exercising a put gains over a value `held`.

    Rounding could leave no spot at which that is positive, so the line is moved until it is not
    negative at a spot of zero; or with a negative yield, at this `spot`.
    """
    cash, shares = 1 - held.cash, -1 - held.shares
    rising = (shares > 0) & (law.dividend_yield < 0)
    shares -= lax.stop_gradient(jnp.where(rising, 0.0, jnp.maximum(shares, 0.0)))
    least = jnp.where(rising, -shares * spot, 0.0)
    return Line(cash + lax.stop_gradient(jnp.maximum(least - cash, 0.0)), shares)


def _earlier(option: Option, after: Interval, window: Windows, drops: Array) -> Interval:
    """The interval that ends at `window`."""
    claim, low = _claim(option, after, window, drops)
    start, one = window.times - window.gaps, jnp.ones_like(low)
    law = law_between(option.vol, option.market, start, window.gaps)
    cash = after.deep.cash - after.deep.shares * window.amounts
    deep = Line(jnp.where(drops, cash, 1.0), jnp.where(drops, after.deep.shares, -1.0))
    guess = jnp.clip(-1.5 * law.deviation(option.expiry - window.times), low, claim.ends[0])
    guess = jnp.minimum(guess, 0.0)
    edge = jnp.where(after.boundary.span > 0, after.boundary.levels[-1], 2 * guess)
    # If the strike is out of the spot's reach, the claim has no bend to hold that boundary down.
    edge = jnp.minimum(edge, jnp.minimum(claim.ends[0], 0.0))
    wait, spot = _wait(option, law, window, deep, edge)
    wait = jnp.where(drops, wait, 0.0)
    exercises = option.american & (option.sign < 0) & (window.gaps - wait > 1e-9)

    def solved(never: Boundary) -> Boundary:
        span, lag = (jnp.where(exercises, x, 0.1) for x in (window.gaps - wait, wait))
        during = law_between(law.vol, option.market, window.times - lag, lag)
        gain = _gain_over(during.discounted(claim.lines.row(0), lag), during, spot)
        rates = SpanRates.of(option.market, start, span)
        first = Boundary(option.sign, span, guess + 0 * never.levels, rates, gain)
        found = first._replace(levels=first.solved(claim, lag, during))
        return jax.tree.map(functools.partial(jnp.where, exercises), found, never)

    # A call's boundary counts only if the spot has a fair chance of getting to it.
    within = law.dividend_yield * jnp.exp(window.top - law.deviation(window.times)) > law.rate
    calls = option.american & (option.sign > 0) & (window.gaps > 1e-9) & within

    def far(never: Boundary) -> Boundary:
        span, yields = (jnp.where(calls, x, 0.1) for x in (window.gaps, law.dividend_yield))
        levels = far_call_levels(Lognormal(law.vol, jnp.where(calls, law.rate, 0.1), yields), span)
        found = never._replace(
            span=span, levels=levels, rates=SpanRates.of(option.market, start, span)
        )
        return jax.tree.map(functools.partial(jnp.where, calls), found, never)

    never = jax.tree.map(jnp.zeros_like, after.boundary)._replace(side=option.sign)
    boundary = far(if_any(exercises, solved, never))
    held = law.discounted(deep, window.gaps)
    deep = Line(jnp.where(exercises, one, held.cash), jnp.where(exercises, -one, held.shares))
    return Interval(window.gaps, claim, boundary, law, deep)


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

    vol = option.vol
    law = law_between(vol, option.market, option.expiry, option.expiry)
    rates = SpanRates.of(option.market, option.expiry, option.expiry)
    nodes, line = zeros(vol, BEND_NODES + FLOOR_NODES), Line(zeros(vol, 3), zeros(vol, 3))
    nothing = EndValue(line, zeros(vol, 2), nodes, nodes)
    boundary = Boundary(option.sign, zeros(vol), zeros(vol, BOUNDARY_NODES), rates, line.row(0))
    beyond = Interval(zeros(option.expiry), nothing, boundary, law, line.row(0))
    return lax.scan(visit, beyond, (jnp.arange(len(windows.times)), windows), reverse=True)[0]
