"""Paths under Heston, by Andersen's quadratic-exponential scheme."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._numerics import safe
from ..._numerics.normal import cdf
from .schedule import Steps
from .walk import ABSORBED, Noise, Paths, Sample, Walk

# The variance's noise is that of a step with an index this much higher.
_SECOND_STREAM = 2**20
# Below this ratio of its variance to its squared mean, the next variance is a squared normal.
_SWITCH = 1.5


def _next_variance(mean: Sample, ratio: Sample, z: Array) -> Sample:
    """A draw that is never negative, with this `mean` and `ratio` of variance to squared mean."""
    low = jnp.minimum(ratio, _SWITCH) / 2
    root = jnp.sqrt(1 - low)
    squared = (jnp.sqrt(root) + jnp.sqrt(low / (1 + root)) * z) ** 2
    chance = 2 / (ratio + 1)
    tail = jnp.maximum(jnp.log(chance / cdf(-z)), 0.0) / chance
    return mean * jnp.where(ratio <= _SWITCH, squared, tail)


class HestonWalk(Walk):
    def _today(self, count: int) -> Paths:
        model: Any = self.model
        paths = super()._today(count)
        return paths._replace(variance=model.v0 + jnp.zeros_like(paths.x))

    def _advance(self, paths: Paths, step: Steps, noise: Noise, index: Array) -> Paths:
        model: Any = self.model
        x, v, length = paths.x, paths.variance, step.end - step.start
        if self.market.dividends is not None:
            x = self._after_dividend(x, step.cash)
        lost, z = -jnp.expm1(-model.kappa * length), noise(index + _SECOND_STREAM * self.split)
        mean, usual = v + lost * (model.theta - v), lost / model.kappa
        spread = usual * (v * (1 - lost) + model.theta * lost / 2)
        after = _next_variance(mean, safe.divide(model.vol_of_vol**2 * spread, mean**2), z)
        spent = v * usual + model.theta * (length - usual) + (after - mean) * length / 2
        spent = jnp.maximum(spent, 0.0)
        # The variance's surprise reveals the shock that the spot shares with it.
        wild = model.vol_of_vol > 1e-6
        surprise = safe.divide(after - mean, model.vol_of_vol) * (1 + model.kappa * length / 2)
        shared = jnp.where(wild, surprise, jnp.sqrt(spent) * z)
        own = safe.sqrt((1 - model.correlation**2) * spent) * noise(index)
        moved = x + step.growth - spent / 2 + model.correlation * shared + own
        moved = jnp.where(x <= ABSORBED, ABSORBED, jnp.maximum(moved, ABSORBED))
        return Paths(moved, paths.log_weight, spent, after)
