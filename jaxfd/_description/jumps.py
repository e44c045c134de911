"""Jumps of the spot."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.loops import if_any

MOST_JUMPS = 100
"""No method takes an option that expects more in its life."""

# The series stops at terms this unlikely.
_NEGLIGIBLE = 1e-14

USUAL_RANGES = {"intensity": (1e-4, 50.0), "jump_mean": (-3.0, 1.5), "jump_vol": (1e-4, 3.0)}


class Jumps(NamedTuple):
    """They come at `intensity` a year, and each adds a normal of this `mean` and `vol` to log S.

    In a scenario in which days pass, the grid lets none come before `start`.
    """

    intensity: Numbers
    mean: Numbers
    vol: Numbers
    start: Numbers | None = None

    def exposure(self, time: Numbers, length: Numbers) -> Numbers:
        """How long they can come for, in a step of this `length` that begins at `time`."""
        return length if self.start is None else jnp.where(time >= self.start, length, 0.0)

    @property
    def growth(self) -> Numbers:
        """The log of the factor by which one moves the spot, on average."""
        return self.mean + self.vol**2 / 2

    @property
    def compensator(self) -> Array:
        """The drift that is taken from the spot between jumps, so that the forward stays put."""
        return self.intensity * jnp.expm1(self.growth)

    @property
    def variance(self) -> Numbers:
        """What they add to the variance of the log spot in a year."""
        return self.intensity * (self.mean**2 + self.vol**2)

    def felt_variance(self, life: Numbers) -> Array:
        """As much of `variance` as widens the density's peak. Rare jumps leave it as it was."""
        return self.variance * jnp.expm1(-self.intensity * life / 2) ** 2

    def expected(self, life: Numbers) -> Numbers:
        """How many come in a `life`; or how many count, if that is more because they are rises."""
        xp = namespace(self, life)
        return self.intensity * life * xp.exp(xp.maximum(self.growth, 0.0))

    def reach(self, life: Array, direction: Array, deviations: Numbers) -> Array:
        """How far they move the log spot, as seldom as a normal passes so many `deviations`.

        This is Chernoff's bound. It allows for a few jumps even where none is expected.
        """
        tilts = np.geomspace(0.1, 1e4, 48).reshape(-1, *[1] * np.ndim(deviations))
        power = jnp.minimum(tilts * direction * self.mean + (tilts * self.vol) ** 2 / 2, 100.0)
        each = jnp.expm1(power) - tilts * direction * jnp.expm1(self.growth)
        cumulant = jnp.maximum(self.intensity * life, 0.01) * each
        return jnp.maximum(jnp.min((deviations**2 / 2 + cumulant) / tilts, axis=0), 0.0)

    def mixture(self, life: Array, given: Callable[[Array, Array], Array]) -> Array:
        """The mean over the number of jumps of a value `given` it, which is Merton's series.

        `given` takes what the jumps and their compensator add to the log of the forward, and what
        they add to the log spot's variance.
        """
        mean, expected = self.intensity * life, lax.stop_gradient(self.expected(life))

        def add(sums: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], None]:
            growth = count * self.growth - self.compensator * life
            size = sums[1] * jnp.exp(jnp.maximum(growth, 0.0))
            # The first terms give the slopes at an intensity of zero.
            wanted = (count < expected + 3) | (size > _NEGLIGIBLE)

            def term(sums: tuple[Array, Array]) -> tuple[Array, Array]:
                total, chance = sums
                value = given(jnp.where(wanted, growth, 0.0), count * self.vol**2)
                chance = jnp.where(wanted, chance, 0.0)
                return total + chance * value, chance * mean / (count + 1)

            return if_any(wanted, term, sums), None

        def add_several(sums: tuple[Array, Array], counts: Array) -> tuple[tuple, None]:
            return if_any(sums[1] > 0, lambda sums: lax.scan(add, sums, counts)[0], sums), None

        counts = jnp.arange(2.0 * MOST_JUMPS).reshape(-1, 10)
        start = jnp.zeros_like(mean), jnp.exp(-mean)
        return lax.scan(jax.checkpoint(add_several, prevent_cse=False), start, counts)[0][0]
