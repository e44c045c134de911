"""Telling dates apart."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._inputs.conversions import Numbers

SAME_DATE = 1e-9
"""Times this close, in years, differ only by rounding."""

JUST = 2 * SAME_DATE
"""This much before a date, nothing has happened on it yet."""


def is_among(times: Float[Array, "... lanes"], dates: Numbers | None) -> Array:
    """Which of `times` are, to rounding, one of the `dates` after today."""
    if dates is None:
        return jnp.zeros(times.shape, bool)
    return jnp.any((dates > 0) & (jnp.abs(dates - times[..., None]) <= SAME_DATE), axis=-1)
