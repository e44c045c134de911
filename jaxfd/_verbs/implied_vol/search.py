"""Finding the vol at which a rising function meets its target."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import under_trace
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.minimise.optimizer import Optimizer
from jaxfd._verbs.implied_vol.status import NOT_CONVERGED, OK, TOO_HIGH, TOO_LOW

LOWEST_VOL, HIGHEST_VOL = 1e-4, 20.0
_NEWTON_STEPS, _OPTIMIZER_STEPS = 60, 5000
# As a share of the vol. No slope is trusted to better than the second.
_ACCURACY, _LEAST_DOUBT = 1e-7, 1e-3


class _Search(NamedTuple):
    """The next vol to try, the bracket, and a parabola through the last prices off the floor."""

    vol: Array
    low: Array
    high: Array
    status: Array
    points: Array
    last_vol: Array
    older_vol: Array
    last_value: Array
    chord: Array
    bend: Array

    def through(self, value: Numbers, xp: ModuleType) -> "_Search":
        """Add the price at `vol`, unless it lies on the floor and so says nothing of the slope."""
        chord = safe.divide(value - self.last_value, self.vol - self.last_vol, xp)
        # Before any price, the chord holds the vega, which gives the slope of this root.
        chord = xp.where(self.points > 0, chord, safe.divide(self.chord, 2 * value, xp))
        bend = safe.divide(chord - self.chord, self.vol - self.older_vol, xp)
        older = xp.where(self.points > 0, self.last_vol, self.vol)
        added = self.points + 1, self.vol, older, value, chord, xp.where(self.points > 1, bend, 0)
        kept = (xp.where(value > 0, new, old) for new, old in zip(added, self[4:], strict=True))
        return _Search(*self[:4], *kept)

    def proposal(self, target: Numbers, xp: ModuleType) -> Numbers:
        """Where the parabola meets `target`, or NaN if it is not rising."""
        miss = target - self.last_value
        vega = self.chord + self.bend * (self.last_vol - self.older_vol)
        step = 2 * miss / (vega + xp.sqrt(xp.maximum(vega**2 + 4 * self.bend * miss, 0.0)))
        return xp.where((vega > 0) & (self.points > 0), self.last_vol + step, np.nan)


def newton(
    time_value: Callable[[Numbers, Numbers], Numbers],
    target: Numbers,
    start: Numbers,
    vega: Numbers,
    wanted: Numbers,
) -> tuple[Numbers, Numbers]:
    """Newton's method inside a shrinking bracket: vols and statuses for the lanes `wanted`.

    The first step uses the `vega` given. Later ones take slope and curvature from the last three
    prices, which costs a third of differentiating a grid. It follows the time value's square root,
    which is straighter in the wings and where exercise begins. Concrete inputs stay in NumPy.

    Args:
        time_value: Takes vols, and a mask of the lanes whose values are needed.
    """
    xp = jnp if under_trace(target, start, vega, wanted) else np
    target = xp.sqrt(xp.where(wanted, target, 1.0))

    def refine(carry: tuple[Numbers, _Search]) -> tuple[Numbers, _Search]:
        count, before = carry
        searching = before.status == NOT_CONVERGED
        value = xp.sqrt(xp.maximum(time_value(before.vol, searching), 0.0))
        s = before.through(value, xp)
        low, high = xp.where(value < target, s.vol, s.low), xp.where(value < target, s.high, s.vol)
        reach = xp.where(s.points > 1, 2.0, 1.5)
        proposal = xp.clip(s.proposal(target, xp), s.vol / reach, s.vol * reach)
        # Halving on every other pass of a slow search guarantees that it ends.
        inside = (proposal >= low) & (proposal <= high) & ((count < 12) | (count % 2 == 0))
        inside &= (value > 0) | (proposal > low)
        middle = xp.clip(xp.sqrt(low * high), s.vol / 2, s.vol * 2)
        vol = xp.clip(xp.where(inside, proposal, middle), LOWEST_VOL, HIGHEST_VOL)
        # A step is wrong by the share that its slope is. That is about how far the root
        # moved between the last two prices, so the step need not be checked by another.
        moved = safe.divide(abs(value - before.last_value), target, xp)
        doubt = xp.where(s.points > 1, xp.clip(moved, _LEAST_DOUBT, 1.0), 1.0)
        close = (abs(proposal - s.vol) * doubt < _ACCURACY * s.vol) & (
            abs(value - target) < 1e-3 * target
        )
        status = xp.select(
            [
                xp.isnan(value),
                (inside & close) | (high - low < 1e-8 * high),
                low >= HIGHEST_VOL,
                high <= LOWEST_VOL,
            ],
            [-1, OK, TOO_HIGH, TOO_LOW],
            NOT_CONVERGED,
        )
        after = s._replace(vol=vol, low=low, high=high, status=status)
        return count + 1, jax.tree.map(lambda a, b: xp.where(searching, a, b), after, before)

    def unfinished(carry: tuple[Numbers, _Search]) -> Numbers:
        return (carry[0] < _NEWTON_STEPS) & xp.any(carry[1].status == NOT_CONVERGED)

    start, zero = xp.clip(start, LOWEST_VOL, HIGHEST_VOL), xp.zeros_like(start)
    status = xp.where(wanted, NOT_CONVERGED, OK).astype(int)
    bracket = zero + LOWEST_VOL / 100, zero + HIGHEST_VOL * 100
    carry = (
        xp.zeros((), int),
        _Search(start, *bracket, status, zero, start, start, zero, vega, zero),
    )
    if xp is jnp:
        carry = lax.while_loop(unfinished, refine, carry)
    else:
        with np.errstate(all="ignore"):
            while unfinished(carry):
                carry = refine(carry)
    return carry[1].vol, xp.where(carry[1].status < 0, NOT_CONVERGED, carry[1].status)


def minimise(
    optimizer: Optimizer,
    time_value: Callable[[Array], Array],
    target: Array,
    start: Array,
    wanted: Array,
) -> tuple[Array, Array]:
    """As `newton`, for one option, by an Optax optimiser.

    It moves the log of the vol, and the loss is scaled to be near half its squared error.
    """

    def miss(log_vol: Array) -> Array:
        # The log evens out the wings; the offset keeps it finite where the option is exercised.
        return jnp.log((jnp.maximum(time_value(jnp.exp(log_vol)), 0.0) + target) / (2 * target))

    def refine(carry: tuple[Array, Array, Any, Array, Array]) -> tuple:
        count, log_vol, state, scale, _ = carry
        residual, slope = with_slope(miss, log_vol)
        scale = jnp.where(count == 0, safe.divide(1.0, slope), scale)
        found = jnp.abs(residual) < 1e-9 * slope
        updates, state = optimizer.step(
            log_vol,
            state,
            (scale * residual) ** 2 / 2,
            scale**2 * residual * slope,
            lambda log_vol: (scale * miss(log_vol)) ** 2 / 2,
        )
        moved = jnp.clip(log_vol + updates, jnp.log(LOWEST_VOL), jnp.log(HIGHEST_VOL))
        return count + 1, jnp.where(found, log_vol, moved), state, scale, found

    def unfinished(carry: tuple[Array, Array, Any, Array, Array]) -> Array:
        return (carry[0] < _OPTIMIZER_STEPS) & ~carry[4] & ~jnp.isnan(carry[1])

    log_vol = jnp.log(jnp.clip(start, LOWEST_VOL, HIGHEST_VOL))
    first = jnp.zeros((), int), log_vol, optimizer.start(log_vol), log_vol, ~wanted
    _, log_vol, _, _, found = lax.while_loop(unfinished, refine, first)
    return jnp.exp(log_vol), jnp.where(found, OK, NOT_CONVERGED)
