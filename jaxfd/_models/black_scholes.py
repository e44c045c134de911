"""Constant volatility."""

from typing import ClassVar, Self

import equinox as eqx
from jax import Array

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, number
from jaxfd._models.base import Model


class BlackScholes(Model):
    """A lognormal spot.

    Args:
        vol: The volatility as a fraction (0.2 is 20%); an array gives each option its own.
    """

    vol: Numbers = number(NON_NEGATIVE)

    constant_vol: ClassVar[bool] = True
    deterministic_vol: ClassVar[bool] = True
    scale_free: ClassVar[bool] = True

    def __init__(self, vol: NumberLike):
        self.vol = as_numbers("vol", vol)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol

    def mean_vol(self, expiry: Array) -> Array:
        """The root mean square vol up to `expiry`, which is a European's implied vol."""
        return self.vol

    def with_vol_shift(self, shift: Array) -> Self:
        return eqx.tree_at(lambda model: model.vol, self, self.vol + shift)
