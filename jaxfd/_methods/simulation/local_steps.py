"""A step of the log spot under a local vol, of weak order two and with the forward kept exactly.

The step is `a z + b (z^2 - 1)` for a normal `z`, less whatever makes its exponential average 1.
That is Platen's scheme, in which the vol's slope and curvature are differences over the step's own
reach. `a` and `b` are worked out once for each step on a row of spots, and paths look them up.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.process import Asset
from jaxfd._numerics import safe

_NODES = 128
# A local vol can be unbounded near zero. These caps on `a` and `b` fade as steps shrink.
_MOST_DEVIATION, _MOST_SKEW = 2.0, 0.1

Spots = Float[Array, "assets paths"]


class VolTable(NamedTuple):
    """For each step and asset. Half of a row's spots are within two deviations of its `centre`.

    Attributes:
        deviation, skew: `a` and `b`.
        width: The deviation of the log spot from today.
    """

    deviation: Float[Array, "steps assets nodes"]
    skew: Float[Array, "steps assets nodes"]
    centre: Float[Array, "steps assets 1"]
    width: Float[Array, "steps assets 1"]

    @staticmethod
    def of(asset: Asset, centre: Array, time: Array, length: Array, growth: Array) -> "VolTable":
        """One asset's, from columns with a row for each step. `centre` is near the forward."""
        centre, root = lax.stop_gradient(centre), safe.sqrt(length)

        def deviation(spots: Array) -> Array:
            found = jnp.abs(asset.local_vol(spots, time)) * root + 0 * spots
            return jnp.where(found > _MOST_DEVIATION, _MOST_DEVIATION, found)

        width = lax.stop_gradient(jnp.sqrt(jnp.cumsum(deviation(centre) ** 2, axis=0) + 1e-6))
        place = (2 * np.arange(_NODES) + 1) / _NODES - 1
        tangent = place * width / (1 + width - np.abs(place))
        spots = centre * (1 + tangent) / (1 - tangent)
        reach = deviation(spots)
        offsets = (growth - 1.5 * reach**2) / 2 + np.array([-1, 0, 1])[:, None, None] * reach
        down, middle, up = deviation(spots * jnp.exp(offsets))
        skew = jnp.clip((up - down) / 4, -_MOST_SKEW, _MOST_SKEW)
        return VolTable((down + 2 * middle + up) / 4, skew, centre, width)

    def at(self, spots: Spots) -> tuple[Spots, Spots]:
        """`a` and `b` from one step's rows. The place in a row takes no logarithm to find."""
        above, nodes = spots - self.centre, self.deviation.shape[-1]
        place = above * (1 + self.width) / (jnp.abs(above) + self.width * (spots + self.centre))
        # Fused with the look-ups, the arithmetic on either side of them would not be vectorised.
        place = lax.optimization_barrier(jnp.clip((place + 1) * (nodes / 2) - 0.5, 0, nodes - 1))
        node = jnp.minimum(place.astype(jnp.int32), nodes - 2)
        flat = node + nodes * np.arange(len(spots), dtype=np.int32)[:, None]

        def read(rows: Array, index: Array) -> Array:
            return rows.ravel().at[index].get(mode="promise_in_bounds")

        # The skew's own slopes would add a half to the backward pass, and little to the Greeks.
        nearest = lax.stop_gradient(read(self.skew, flat + (place - node > 0.5)))
        found = read(self.deviation, flat), read(self.deviation, flat + 1), nearest
        left, right, skew = lax.optimization_barrier(found)
        return left + (place - node) * (right - left), skew


def local_step(deviation: Spots, skew: Spots, normals: Spots) -> Spots:
    """What it adds to the log spot, beside the forward's growth."""
    mean = deviation**2 / (2 - 4 * skew) + skew**2 * (1 + skew * (4 / 3 + 2 * skew))
    return deviation * normals + skew * (normals**2 - 1) - mean
