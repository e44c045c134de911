"""A price with what its method knows of its error, and the accuracy that it is held to."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._inputs.conversions import Numbers

ACCURACY = 2e-5
"""A default price whose likely error is over this share of its scale is doubtful."""

SAMPLED_ACCURACY = 2e-4
"""The same for a simulation, and for the grids that take the place of one."""

TRUST = 0.05
"""Extrapolation is taken to leave this share of the difference between its two grids."""


class Checked(NamedTuple):
    """Each field has an element for each option, in money.

    Attributes:
        error: The likely error of the price, as far as its method can tell.
        scale: The contract's notional, such as its spot or its payout; or the price, if larger.
    """

    price: Numbers
    error: Numbers
    scale: Numbers

    @staticmethod
    def exact(price: Array) -> "Checked":
        return Checked(price, jnp.zeros_like(price), jnp.zeros_like(price))

    @staticmethod
    def of(price: Array, error: Numbers, notional: Numbers) -> "Checked":
        """Only the price has derivatives."""
        value, error, notional = lax.stop_gradient((price, error, notional))
        error, scale = error + jnp.zeros_like(value), jnp.maximum(notional, jnp.abs(value))
        return Checked(price, error.astype(value.dtype), scale.astype(value.dtype))

    def held_to(self, accuracy: float) -> "Checked":
        """With a scale that makes it doubtful at another `accuracy`."""
        return self._replace(scale=self.scale * (accuracy / ACCURACY))

    @property
    def is_doubtful(self) -> Numbers:
        return self.error > ACCURACY * self.scale

    def unless(self, known: Array, price: Array) -> "Checked":
        """With this exact `price` in place of its own, where that is `known`."""
        error = jnp.where(known, 0.0, self.error)
        return Checked(jnp.where(known, price, self.price), error, self.scale)
