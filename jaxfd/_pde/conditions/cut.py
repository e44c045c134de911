"""A jump at a known place."""

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, gaps


def cut(x: Field, values: Field, edge: Array, side: int, wanted: Array) -> Field:
    """Smooth `values`, set to zero below `edge` (`side` 1) or above it (-1), in `wanted` lanes.

    The two nodes around the edge trade the parts of their hat functions that lie across it.
    """
    (behind, ahead), rises = gaps(x), gaps(values)
    slope = safe.divide(rises[0] + rises[1], behind + ahead)
    kept = side * (x - edge) > 0
    towards = jnp.where(kept, -side, side)
    cell, distance = jnp.where(towards > 0, ahead, behind), towards * (edge - x)
    across = safe.at_least(cell - distance, 0.0)
    share = safe.divide(across**2, cell * (behind + ahead))
    traded = share * (values + slope * towards * (distance + across / 3))
    return jnp.where(wanted, jnp.where(kept, values - traded, traded), values)
