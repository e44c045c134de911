"""Constant volatility."""

from typing import Any

from jax import Array

from .._inputs.fields import NON_NEGATIVE, Numbers, as_numbers, number
from .base import Model


class BlackScholes(Model):
    """A lognormal spot.

    Args:
        vol: The volatility as a fraction (0.2 is 20%); an array gives each option its own.
    """

    vol: Numbers = number(NON_NEGATIVE)

    def __init__(self, vol: Any):
        self.vol = as_numbers("vol", vol)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol
