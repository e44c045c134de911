"""Constant elasticity of variance."""

from typing import ClassVar

import numpy as np
from jax import Array

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, POSITIVE, number
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced

# With infinity this many deviations away, the shortfall is under a millionth of the spot.
_OUT_OF_REACH = 7.0


class CEV(Model):
    """A local vol that is a power of the spot, `vol * (spot / level) ** (beta - 1)`.

    The spot is absorbed at zero. Arrays give each option its own values.

    Args:
        vol: The vol when the spot is at `level`.
        beta: One is lognormal and zero normal; below one, the vol rises as the spot falls.
        level: Where `vol` applies, usually today's spot. It is never fitted.
    """

    vol: Numbers = number(NON_NEGATIVE)
    beta: Numbers = number(FINITE)
    level: Numbers = number(POSITIVE._replace(bounds=None))

    usual_ranges: ClassVar = Model.usual_ranges | {"beta": (-20.0, 5.0)}

    def __init__(self, vol: NumberLike, beta: NumberLike, level: NumberLike):
        self.vol = as_numbers("vol", vol)
        self.beta = as_numbers("beta", beta)
        self.level = as_numbers("level", level)

    @standard_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol * (spot / self.level) ** (self.beta - 1)

    def known_to_escape(self, spot: Numbers, expiry: Numbers) -> Numbers:
        if is_traced((self, spot, expiry)):
            return np.False_
        power = np.maximum(self.beta - 1, 0.0)
        return power * self.vol * (spot / self.level) ** power * np.sqrt(expiry) > 1 / _OUT_OF_REACH
