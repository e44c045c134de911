"""Where to exercise, on a strike of one: a put between ex-dates, and a call just before one."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxfd._methods.dividend_integral.claim import EndValue, Line, Lognormal, Points
from jaxfd._numerics import quadrature, safe
from jaxfd._numerics.derivatives import with_slope

BOUNDARY_NODES = 6

# A put's boundary falls to zero as exercise stops paying. It is a polynomial in this root of the
# time until then.
_ROOT = 3
# It falls the faster for any yield, which no polynomial follows. The spot cannot catch it up there,
# so the yield fades out of its equation within this share of the time.
_FADE = 0.05
# Newton's step is right for a parallel shift of the boundary, and too short for any other error.
# Lengthening it saves steps.
_RELAXATION, _PUT_STEPS, _CALL_STEPS = 1.25, 10, 4

_ROOTS = quadrature.chebyshev_nodes(BOUNDARY_NODES)[1:]


def _interpolated(levels: Points, shares: np.ndarray) -> Array:
    """The boundary with these `shares` of its span to go."""
    known, wanted = (
        chebyshev.chebvander(2 * x - 1, BOUNDARY_NODES - 1) for x in (_ROOTS, shares ** (1 / _ROOT))
    )
    return jnp.tensordot((wanted @ np.linalg.inv(known)).astype(levels.dtype), levels, 1)


def _carry(law: Lognormal) -> Line:
    """What a year of having exercised a put earns."""
    return Line(law.rate, -law.dividend_yield)


def _newton_step(worth: Array, slope: Array, target: Array, longest: Array) -> Array:
    """Towards where a rising `worth` meets its `target`. In logs, a normal tail is a parabola."""
    sound = (worth > 1e-3 * target) & (slope > 0)
    pace = lax.stop_gradient(jnp.where(sound, worth / slope, 0.0))
    step = pace * jnp.log(target / jnp.where(sound, worth, target))
    return jnp.where(sound, jnp.clip(step, -longest, longest), longest)


class PutBoundary(NamedTuple):
    """The log spot under which a put is exercised.

    Attributes:
        span: For how long from the start of its interval, if at all.
        levels: The boundary at its nodes. The last is at that start.
    """

    span: Array
    levels: Points

    @staticmethod
    def solved(
        law: Lognormal, claim: EndValue, span: Array, wait: Array, guess: Array
    ) -> "PutBoundary":
        """Exercise stops paying so long a `wait` before the `claim`.

        On the boundary, what the claim is worth over the payoff then is the interest lost until
        then on the paths that are not exercised.
        """
        shares, rule = _ROOTS**_ROOT, quadrature.root_ended_rule(BOUNDARY_NODES)
        life, later = shares[:, None] * span, (1 - rule.points)[:, None] * shares
        times, weights = (x[:, None, None] * life for x in rule)
        held, one = law.discounted(claim.lines.row(0), wait + life), jnp.ones_like(span)
        taken, fade = law.discounted(Line(one, -one), life), 1 - np.exp(-((shares / _FADE) ** 2))
        # The lines differ only by a yield, or where the claim was cut off out of the spot's reach.
        short, steeper = (
            fade[:, None] * (x - lax.stop_gradient(jnp.minimum(x, 0.0)))
            for x in (taken.cash - held.cash, held.shares - taken.shares)
        )
        longest = 1.2 * law.deviation(wait + life)

        def improve(levels: Points, _: None) -> tuple[Points, None]:
            flows = law.beyond(1, _carry(law), levels - _interpolated(levels, later), times)
            interest, income = (quadrature.total(weights * x) for x in flows)

            def worth(levels: Points) -> Points:
                linear = (steeper - income) * jnp.exp(levels)
                return claim.bend_worth(law, levels, wait + life) + linear

            step = _newton_step(*with_slope(worth, levels), interest + short, longest)
            return levels + _RELAXATION * step, None

        return PutBoundary(span, lax.scan(improve, guess - longest, length=_PUT_STEPS)[0])

    def premium(self, law: Lognormal, log_spot: Points, points: int) -> Points:
        """The interest earned, less the yield lost, while the put is exercised."""
        rule = quadrature.root_ended_rule(points, 1.2)
        levels = _interpolated(self.levels, 1 - rule.points)
        times, weights = (x[:, None, None] * self.span for x in rule)
        flows = law.beyond(-1, _carry(law), log_spot - levels[:, None], times)
        return quadrature.total(weights * flows.at(jnp.exp(log_spot)))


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
