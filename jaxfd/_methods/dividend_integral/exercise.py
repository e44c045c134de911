"""Where to exercise, on a strike of one: between ex-dates, and for a call just before one."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxfd._methods.dividend_integral.claim import EndValue, Line, Lognormal, Points
from jaxfd._methods.dividend_integral.rates import SpanRates
from jaxfd._numerics import quadrature, safe
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.normal import quick_cdf

BOUNDARY_NODES = 6

# A put's boundary falls to zero as exercise stops paying. It is a polynomial in this root of the
# time until then.
_ROOT = 3
# Its very end moves far for the least yield, which no polynomial follows and no price feels.
# So that movement is faded out of derivatives, within this share of the time.
_FADE = 0.05
# Newton's step is right for a parallel shift of the boundary, and too short for any other error.
# Lengthening it saves steps.
_RELAXATION, _PUT_STEPS, _CALL_STEPS = 1.25, 10, 4
_TINY = 1e-300
_CALL_RISE = 0.639

_ROOTS = quadrature.chebyshev_nodes(BOUNDARY_NODES)[1:]


def _interpolated(levels: Points, shares: np.ndarray) -> Array:
    """The boundary with these `shares` of its span to go."""
    known, wanted = (
        chebyshev.chebvander(2 * x - 1, BOUNDARY_NODES - 1) for x in (_ROOTS, shares ** (1 / _ROOT))
    )
    return quadrature.combined(wanted @ np.linalg.inv(known), levels)


def _carry(law: Lognormal) -> Line:
    """What a year of having exercised a put earns."""
    return Line(law.rate, -law.dividend_yield)


def _newton_step(worth: Array, slope: Array, target: Array, longest: Array) -> Array:
    """Towards where a rising `worth` meets its `target`. In logs, a normal tail is a parabola."""
    sound = (worth > 1e-3 * target) & (slope > 0)
    pace = lax.stop_gradient(jnp.where(sound, worth / slope, 0.0))
    step = pace * jnp.log(target / jnp.where(sound, worth, target))
    return jnp.where(sound, jnp.clip(step, -longest, longest), longest)


class Boundary(NamedTuple):
    """The log spot beyond which an option is exercised between ex-dates.

    Attributes:
        side: 1 for a call, and -1 for a put.
        span: For how long from the start of its interval, if at all.
        levels: The boundary at its nodes, from the span's end to its start.
        rates: Those during the span.
        last_gain: What exercise at the span's end gains, well in the money. With no yield that is
            nothing. With one, exercise goes on paying at some spots, but the boundary runs away
            faster than the spot can follow. So the span's end counts as a last chance.
    """

    side: Array
    span: Array
    levels: Points
    rates: SpanRates
    last_gain: Line

    def solved(self, claim: EndValue, wait: Array, law: Lognormal) -> Points:
        """A put's levels, from these as a guess. The `claim` follows a `wait` under this `law`.

        On the boundary, what the claim is worth over the payoff at the span's end is the interest
        lost until then, on the paths that are not exercised.
        """
        shares, rule = _ROOTS**_ROOT, quadrature.root_ended_rule(BOUNDARY_NODES)
        life, later = shares[:, None] * self.span, (1 - rule.points)[:, None] * shares
        times, weights = (x[:, None, None] * life for x in rule)
        vol, start, whole = law.vol, 1 - shares, wait + life
        until, then = (self.rates.between(vol, x, 1 - later) for x in (start, 1 - later))
        to_end = self.rates.between(vol, start, np.ones_like(start))
        means = (b + (a - b) * life / whole for a, b in zip(to_end[1:], law[1:], strict=True))
        to_claim, longest = Lognormal(vol, *means), 1.2 * to_end.deviation(whole)
        # With a negative yield, exercise stops paying again below some spot.
        (cash, slope), earned = self.last_gain, to_end.rate * life
        even = safe.divide(-cash - earned, slope) * (slope > 0)
        lowest = lax.stop_gradient(jnp.log(jnp.maximum(even, _TINY)))
        fade, fixed = 1 - np.exp(-((shares / _FADE) ** 2)), lax.stop_gradient(self.last_gain)
        gain = Line(
            *(y + fade[:, None] * (x - y) for x, y in zip(self.last_gain, fixed, strict=True))
        )

        def improve(levels: Points, _: None) -> tuple[Points, None]:
            flows = until.beyond(1, _carry(then), levels - _interpolated(levels, later), times)
            last = to_end.beyond(1, gain, levels - levels[0], life)
            cash, held = (
                quadrature.total(weights * x) + y for x, y in zip(flows, last, strict=True)
            )
            # What is lost goes on one side and what is gained on the other, so both are positive.
            lost = jnp.maximum(cash, 0.0) + jnp.maximum(held, 0.0) * jnp.exp(levels)

            def worth(levels: Points) -> Points:
                gained = -jnp.minimum(cash, 0.0) - jnp.minimum(held, 0.0) * jnp.exp(levels)
                return claim.bend_worth(to_claim, levels, whole) + gained

            step = _newton_step(*with_slope(worth, levels), lost + _TINY, longest)
            return jnp.maximum(levels + _RELAXATION * step, lowest), None

        return lax.scan(improve, jnp.maximum(self.levels - longest, lowest), length=_PUT_STEPS)[0]

    def premium(self, vol: Array, log_spot: Points, points: int) -> Points:
        """What exercise earns in interest and yield while it lasts, and the last gain."""
        rule = quadrature.root_ended_rule(points, 1.2)
        shares = np.append(rule.points, 1.0)[:, None]
        levels = jnp.concatenate([_interpolated(self.levels, 1 - rule.points), self.levels[:1]])
        until, times = self.rates.between(vol, 0.0, shares), shares[..., None] * self.span
        carry = _carry(self.rates.between(vol, shares[:-1], shares[:-1]))
        weights = -self.side * rule.weights[:, None, None] * self.span
        each = zip(carry, self.last_gain, strict=True)
        paid = Line(*(jnp.concatenate([weights * x, y[None, None]]) for x, y in each))
        # Unfenced, XLA works these out again for every spot.
        paid, d2, scale, deviation = lax.optimization_barrier(
            (
                until.discounted(paid, times),
                self.side * until.d2(-levels[:, None], times),
                self.side / until.deviation(times),
                self.side * until.deviation(times),
            )
        )
        d2, spot = d2 + scale * log_spot, lax.optimization_barrier(jnp.exp(log_spot))
        flows = paid.cash * quick_cdf(d2) + paid.shares * spot * quick_cdf(d2 + deviation)
        return quadrature.total(flows)

    def is_crossed(self, log_spot: Array) -> Array:
        """Whether the option is exercised at the span's start."""
        return (self.span > 0) & (self.side * (log_spot - self.levels[-1]) >= -1e-12)


def far_call_levels(law: Lognormal, span: Array) -> Points:
    """The boundary of a call with a small yield, which is far above its strike.

    It ends where the yield on the spot equals the interest on the strike, and rises from there as
    the root of the time left (Evans, Kuske and Keller, 2002).
    """
    life = _ROOTS[:, None] ** _ROOT * span
    return jnp.log(law.rate / law.dividend_yield) + _CALL_RISE * law.deviation(life)


def call_boundary(
    law: Lognormal, claim: EndValue, time: Array, dividend: Array, low: Array, high: Array
) -> Array:
    """The log spot above which a call is exercised just before a drop, `time` before the `claim`.

    There, the insurance in holding it is worth what exercise gains on its deep value.
    """
    line = law.discounted(claim.lines.row(0), time)
    deep = law.discounted(Line(*(x[0] + x[1] for x in claim.lines)), time)
    low, longest = jnp.clip(0.0, low, high), 2 * law.deviation(time)

    def sides(level: Points) -> tuple[Points, Points]:
        dropped = safe.at_least(jnp.exp(level) - dividend, 1e-9)
        held = claim.bend_worth(law, jnp.log(dropped), time) + line.at(dropped)
        return held - deep.at(dropped), dropped + dividend - 1 - deep.at(dropped)

    def improve(level: Points, _: None) -> tuple[Points, None]:
        (insurance, gain), (slope, rise) = with_slope(sides, level)
        # The plain step never passes the boundary, but it crawls through a normal tail.
        plain = (insurance - gain) / safe.at_least(rise - slope, 1e-9)
        target = jnp.where(gain > 0, gain, 1.0)
        step = -_newton_step(insurance, rise * insurance / target - slope, target, longest)
        step = jnp.where(gain > 0, step, -gain / safe.at_least(rise, 1e-9))
        return jnp.clip(level + safe.at_least(step, plain), low, high), None

    first = jnp.clip(longest / 2, low, high)[None]
    return lax.scan(improve, first, length=_CALL_STEPS)[0][0]
