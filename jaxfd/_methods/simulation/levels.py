"""Where the terms jump on each date, and how widely a jump may be spread and keep its mean."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.knock import Knock
from jaxfd._description.observables import Observable
from jaxfd._description.process import Process
from jaxfd._methods.simulation.walk import JointWalk

# A jump is spread over this many deviations of the move from the date before, or to the date after.
# A density is less smooth than a normal one under a local vol, and less again with a second factor.
_NORMAL, _LOCAL, _STOCHASTIC = 0.9, 0.6, 0.35
# It is never spread over more than this share of its level, since densities are rough near zero.
_WIDEST = 0.3
# Dates this close, in years, count as one.
_TOGETHER = 1e-6
# Jumps are sought within this many deviations of the forward.
_REACH = 8.0


class Dispersion(NamedTuple):
    """How the observable spreads with time. Nothing here has a slope.

    Attributes:
        variance: That of its move from today to the end of each step, relative to its `size`.
        forwards: The spots at the end of each step, with no vol.
        smoothness: The share of a deviation over which its density is as smooth as a polynomial.
        is_regular: Whether that is sure enough for prices to rely on, and not only their slopes.
    """

    observable: Observable
    times: Float[Array, " steps"]
    variance: Float[Array, " steps"]
    forwards: Float[Array, "assets steps"]
    widest: Array
    smoothness: float
    is_regular: Array

    @staticmethod
    def of(observable: Observable, process: Process, walk: JointWalk, split: int) -> "Dispersion":
        observable, walk = lax.stop_gradient((observable, walk))
        steps, assets = walk.coefficients, process.assets
        deviations, forwards = steps.deviation[..., 0].T, steps.forward[..., 0].T
        variances = jnp.sum(deviations**2, axis=1)
        variances += walk.length.sum() * jnp.array(
            [walk.jumps[k].variance.sum() if k in walk.jumps else 0.0 for k in range(len(assets))]
        )
        local = steps.table is not None
        smoothness = _STOCHASTIC if walk.factors else _LOCAL if local else _NORMAL
        moving = jnp.all((deviations > 0) | (walk.length <= 0))
        return Dispersion(
            observable,
            walk.start + walk.length,
            jnp.cumsum(observable.least_variance(forwards, deviations, walk.correlation)),
            forwards,
            jnp.sqrt(variances.max()),
            smoothness / split,
            moving & observable.keeps_its_sign & (not walk.factors),
        )

    @property
    def typical(self) -> Array:
        """The variance to expiry, between that of the calmest asset and that of the wildest."""
        return (
            jnp.sqrt(self.variance[-1]) * self.widest
            if self.observable.is_positive
            else self.variance[-1]
        )

    def width(self, level: Array, step: Array, variance: Array) -> Array:
        """That of a jump at the end of a `step`, for moves that have this `variance`."""
        share = jnp.minimum(self.smoothness * jnp.sqrt(variance), _WIDEST)
        return share * self.observable.size(lax.stop_gradient(level), self.forwards[:, step, None])

    def nearest_gaps(self, stops: Array) -> Array:
        """For each of these steps, the variance from the one before it or to the one after."""
        times, variance = self.times[stops], self.variance[stops]
        known = jnp.concatenate([jnp.zeros(1), variance, jnp.full(1, jnp.inf)])
        before = known[jnp.searchsorted(times, times - _TOGETHER)]
        after = known[jnp.searchsorted(times, times + _TOGETHER) + 1]
        # Under a vol that pauses, a gap may have no variance.
        gaps = jnp.stack([variance - before, after - variance, variance])
        return jnp.min(jnp.where((gaps > 0) | (variance <= 0), gaps, jnp.inf), axis=0)

    def barrier_widths(self, knock: Knock, looks: Array, today: Array) -> list[Array]:
        """For the nearest that a path comes to each barrier on its `looks`.

        The density of that is smooth but for an edge near today's spot, as wide as the first move.
        """
        first, widths = jnp.argmax(looks), []
        for level in lax.stop_gradient((knock.lower, knock.upper)):
            level = jnp.where((level > 0) & (level < jnp.inf), level, today)
            least, most = (self.width(level, first, self.variance[k]) for k in (first, -1))
            width = jnp.maximum(least, jnp.minimum(jnp.abs(level - today) / 2, most / 2))
            widths.append(lax.stop_gradient(jnp.maximum(width, 1e-12 * jnp.abs(level))))
        return widths

    def range(self, count: int) -> tuple[Float[Array, " count"], Array]:
        """Points that span where the observable may go, and the offset that keeps them positive."""
        reach = jnp.exp(np.linspace(-1, 1, count) * (_REACH * self.widest + 1e-3))
        centres = self.observable(self.forwards)
        if self.observable.is_positive:
            return jnp.geomspace(centres.min(), centres.max(), count) * reach, jnp.zeros(())
        gross = 2 * self.observable.size(centres, self.forwards).max()
        moves = gross * (reach - 1 / reach)
        offset = 2 * (moves[-1] + jnp.abs(centres).max())
        return jnp.linspace(centres.min(), centres.max(), count) + moves + offset, offset
