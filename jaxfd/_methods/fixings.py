"""Sums over an average's fixings, which for a continuous one are integrals."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def sum_after(
    f: Callable[[Array], Array],
    time: Float[Array, "*steps lanes"],
    fixing_times: Float[Array, "lanes fixings"] | None,
    expiry: Float[Array, " lanes"],
    market: Market,
) -> Float[Array, "*steps lanes"]:
    """`f` summed over the fixings after `time`. It must be smooth between the curves' nodes."""
    time = time[..., None, :]
    if fixing_times is not None:
        fixings = fixing_times.T
        return jnp.sum(jnp.where(fixings > time, f(fixings), 0.0), axis=-2)
    expiry = expiry[None]
    nodes = [x.times.T for x in (market.rate, market.dividend_yield) if isinstance(x, ZeroCurve)]
    knots = jnp.sort(jnp.concatenate([0 * expiry, *nodes, expiry]), axis=0)
    knots = jnp.where(knots <= time, time, jnp.where(knots >= expiry, expiry, knots))
    start, half = knots[..., :-1, None, :], jnp.diff(knots, axis=-2)[..., None, :] / 2
    values = f(start + half * (1 + _POINTS[:, None]))
    return jnp.sum(half * _WEIGHTS[:, None] * values, axis=(-3, -2))


def overlap(fixing_times: Array | None, expiry: Array) -> Array:
    """The earlier of two fixing times, summed over all pairs: a Brownian sum's variance."""
    if fixing_times is None:
        return expiry**3 / 3
    times = jnp.sort(fixing_times, axis=-1)
    return jnp.sum(times * (2 * jnp.arange(times.shape[-1])[::-1] + 1), axis=-1)
