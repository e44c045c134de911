"""The axis for a sum of returns, which it needs if that sum has limits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._description.paths import NO_LIMIT, ClippedReturns
from jaxfd._inputs.conversions import Numbers
from jaxfd._pde.conditions.maximum import cell_width, smooth_maximum
from jaxfd._pde.meshers.levels import Levels
from jaxfd._pde.meshers.state_grid import StateGrid

# The axis covers this many deviations of the sum.
_REACH = 5.0
_SHOCKS = np.linspace(-5.0, 5.0, 101)[:, None, None]
_CHANCES = np.exp(-(_SHOCKS**2) / 2) / np.exp(-(_SHOCKS**2) / 2).sum()


class Totals(NamedTuple):
    """Even levels, which shift from period to period.

    Many returns are exactly the floor or the cap. Those lead from level to level, so the kinks
    that they carry are never interpolated.

    Attributes:
        lowest: The first level once each number of the contract's times has passed.
    """

    times: Array
    lowest: Array
    gap: Array
    size: int

    @staticmethod
    def of(
        times: Numbers,
        returns: ClippedReturns,
        accrued: Array,
        vol: Array,
        drift: Array,
        count: int,
    ) -> "Totals":
        """For one option whose spot has about this `vol` and `drift`."""
        times, ends, floor, cap = times.T, returns.counts.T, returns.floor, returns.cap
        lengths = jnp.where(ends, jnp.diff(jnp.maximum(times, 0.0), axis=0, prepend=0.0), 0.0)
        moves = jnp.expm1((drift - vol**2 / 2) * lengths + vol * jnp.sqrt(lengths) * _SHOCKS)
        gains = ends * jnp.clip(moves, floor, cap)
        means = jnp.sum(_CHANCES * gains, axis=0)
        reach = _REACH * jnp.sqrt(jnp.sum(_CHANCES * (gains - means) ** 2, axis=(0, 1)))
        # A vol that changes moves the means too.
        reach += jnp.abs(means - ends * jnp.clip(0.0, floor, cap)).sum(0)

        def so_far(each: Array) -> Array:
            return jnp.cumsum(jnp.pad(each, [(1, 0), (0, 0)]), axis=0)

        done, centre = so_far(ends.astype(float)), so_far(means)
        low, high = (
            jnp.maximum(centre - reach, done * floor),
            jnp.minimum(centre + reach, done * cap),
        )
        gap = jnp.maximum(jnp.max(high - low, axis=0), 1e-6) / (count - 3)
        between = jnp.floor((cap - floor) / gap)
        gap = jnp.where(between > 0, (cap - floor) / jnp.maximum(between, 1.0), gap)
        anchor = done * jnp.where(floor > -NO_LIMIT, floor, jnp.where(cap < NO_LIMIT, cap, 0.0))
        lowest = accrued + anchor + gap * (jnp.floor((low - anchor) / gap + 1e-9) - 1)
        return Totals(times, lowest, gap, count)

    @staticmethod
    def up_to(times: Numbers, most: Array, accrued: Array, count: int) -> "Totals":
        """The same levels in every period. The last few are at `most` or above, and so flat."""
        gap = jnp.maximum(most - accrued, 1e-6) / (count - 5)
        return Totals(times.T, jnp.tile(accrued - gap, (times.shape[-1] + 1, 1)), gap, count)

    def maximum(self, total: Array, limit: Numbers) -> Array:
        """The larger of the two, with derivatives that see the corner move between levels.

        A level stands for the sums around it, which a limit passes one by one. Sums that are
        exactly on the limit count half, so that slope is the mean of those on either side.
        """
        along_spot = cell_width(total - limit)
        rounded = smooth_maximum(total, limit, jnp.hypot(along_spot, self.gap))
        return rounded + lax.stop_gradient(smooth_maximum(total, limit, along_spot) - rounded)

    def after(self, time: Array) -> StateGrid:
        """The levels in the period that starts at `time`."""
        index = jnp.arange(1, len(self.times) + 1)[:, None]
        passed = jnp.max(jnp.where((self.times > 0) & (self.times <= time + 2e-9), index, 0))
        lowest = self.lowest[passed]
        nodes = lowest + self.gap * jnp.arange(self.size)[:, None]
        return StateGrid((Levels(nodes, lambda total: (total - lowest) / self.gap),))
