"""A jump at a known place."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, gaps


def cut(x: Field, values: Field, edge: Array, side: int, wanted: Array) -> Field:
    """Smooth `values`, set to zero below `edge` (`side` 1) or above it (-1), in `wanted` lanes.

    The two nodes around the edge trade the parts of their hat functions that lie across it.
    """
    (behind, ahead), rises = gaps(x), gaps(values)
    kept = side * (x - edge) > 0
    towards = jnp.where(kept, -side, side)
    cell, distance = jnp.where(towards > 0, ahead, behind), towards * (edge - x)
    across = safe.at_least(cell - distance, 0.0)
    share = safe.divide(across**2, cell * (behind + ahead))
    lever = safe.divide(share * towards * (distance + across / 3), behind + ahead)
    # Unfenced, XLA works these weights out again for each value along any other axes.
    own, lever = lax.optimization_barrier(
        (jnp.where(kept, 1 - share, share), jnp.where(kept, -lever, lever))
    )
    return jnp.where(wanted, own * values + lever * (rises[0] + rises[1]), values)
