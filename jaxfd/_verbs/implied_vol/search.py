"""Finding the vol at which a rising function meets its target."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._numerics import safe
from ..._numerics.derivatives import with_slope
from .status import NOT_CONVERGED, OK, TOO_HIGH, TOO_LOW

LOWEST_VOL, HIGHEST_VOL = 1e-4, 20.0
_NEWTON_STEPS, _OPTIMIZER_STEPS = 60, 5000


class _Search(NamedTuple):
    vol: Array
    low: Array
    high: Array
    last_vol: Array
    last_vega: Array
    status: Array


def newton(
    time_value: Callable[[Array], Array], target: Array, start: Array, wanted: Array
) -> tuple[Array, Array]:
    """Newton's method inside a shrinking bracket, for the lanes `wanted`. Returns vols and statuses.

    An American's time value has a double root where exercise begins, which would slow Newton to
    a crawl, so each step also uses the curvature between the last two vegas.
    """

    def refine(carry: tuple[Array, _Search]) -> tuple[Array, _Search]:
        count, s = carry
        value, vega = with_slope(time_value, s.vol)
        miss = target - value
        low, high = jnp.where(miss > 0, s.vol, s.low), jnp.where(miss > 0, s.high, s.vol)
        curvature = jnp.where(count > 0, safe.divide(vega - s.last_vega, s.vol - s.last_vol), 0.0)
        step = 2 * miss / (vega + safe.sqrt(vega**2 + 2 * curvature * miss))
        # Out of the money and far from the root, the time value is nearer an exponential.
        far = (value > 0) & (jnp.abs(jnp.log(target / value)) > 1) & (vega * s.vol > 6 * value)
        step = jnp.where(far & (miss > 0), jnp.log(target / value) * value / vega, step)
        proposal = jnp.clip(s.vol + step, s.vol / 3, s.vol * 3)
        inside = (vega > 0) & (proposal >= low) & (proposal <= high) & (count % 8 < 7)
        middle = jnp.clip(jnp.sqrt(low * high), s.vol / 3, s.vol * 3)
        vol = jnp.clip(jnp.where(inside, proposal, middle), LOWEST_VOL, HIGHEST_VOL)
        # Convergence is better than quadratic, so a step this small leaves next to nothing.
        found = (inside & (jnp.abs(step) < 1e-7 * s.vol)) | (high - low < 1e-10 * high)
        status = jnp.select(
            [jnp.isnan(value), found, low >= HIGHEST_VOL, high <= LOWEST_VOL],
            [-1, OK, TOO_HIGH, TOO_LOW],
            NOT_CONVERGED,
        )
        moved = _Search(vol, low, high, s.vol, vega, status)
        searching = s.status == NOT_CONVERGED
        return count + 1, jax.tree.map(lambda new, old: jnp.where(searching, new, old), moved, s)

    def unfinished(carry: tuple[Array, _Search]) -> Array:
        return (carry[0] < _NEWTON_STEPS) & jnp.any(carry[1].status == NOT_CONVERGED)

    start = jnp.clip(start, LOWEST_VOL, HIGHEST_VOL)
    ends = jnp.full_like(start, LOWEST_VOL / 100), jnp.full_like(start, HIGHEST_VOL * 100)
    first = _Search(start, *ends, start, start, jnp.where(wanted, NOT_CONVERGED, OK).astype(int))
    last = lax.while_loop(unfinished, refine, (jnp.zeros((), int), first))[1]
    return last.vol, jnp.where(last.status < 0, NOT_CONVERGED, last.status)


def minimise(
    optimizer: Any, time_value: Callable[[Array], Array], target: Array, start: Array, wanted: Array
) -> tuple[Array, Array]:
    """As `newton`, for one option, by an Optax optimiser.

    It moves the log of the vol, and the loss is scaled to be near half its squared error.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def miss(log_vol: Array) -> Array:
        # The log evens out the wings; the offset keeps it finite where the option is exercised.
        return jnp.log((jnp.maximum(time_value(jnp.exp(log_vol)), 0.0) + target) / (2 * target))

    def refine(carry: tuple[Array, Array, Any, Array, Array]) -> tuple:
        count, log_vol, state, scale, _ = carry
        residual, slope = with_slope(miss, log_vol)
        scale = jnp.where(count == 0, safe.divide(1.0, slope), scale)
        found = jnp.abs(residual) < 1e-9 * slope
        updates, state = optimizer.update(
            scale**2 * residual * slope,
            state,
            log_vol,
            value=(scale * residual) ** 2 / 2,
            grad=scale**2 * residual * slope,
            value_fn=lambda log_vol: (scale * miss(log_vol)) ** 2 / 2,
        )
        moved = jnp.clip(log_vol + updates, jnp.log(LOWEST_VOL), jnp.log(HIGHEST_VOL))
        return count + 1, jnp.where(found, log_vol, moved), state, scale, found

    def unfinished(carry: tuple[Array, Array, Any, Array, Array]) -> Array:
        return (carry[0] < _OPTIMIZER_STEPS) & ~carry[4] & ~jnp.isnan(carry[1])

    log_vol = jnp.log(jnp.clip(start, LOWEST_VOL, HIGHEST_VOL))
    first = jnp.zeros((), int), log_vol, optimizer.init(log_vol), log_vol, ~wanted
    _, log_vol, _, _, found = lax.while_loop(unfinished, refine, first)
    return jnp.exp(log_vol), jnp.where(found, OK, NOT_CONVERGED)
