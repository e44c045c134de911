"""Merton's jump diffusion."""

from typing import ClassVar, Self

import equinox as eqx
from jax import Array

from jaxfd._description.jumps import USUAL_RANGES, Jumps
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, number
from jaxfd._models.base import Model


class Merton(Model):
    """A lognormal spot that also jumps. Arrays give each option its own values.

    Args:
        vol: The vol between jumps, and the one that vega moves.
        intensity: How many jumps come in a year, on average.
        jump_mean, jump_vol: The mean and deviation of the normal that a jump adds to the log spot.
    """

    vol: Numbers = number(NON_NEGATIVE)
    intensity: Numbers = number(NON_NEGATIVE)
    jump_mean: Numbers = number(FINITE)
    jump_vol: Numbers = number(NON_NEGATIVE)

    one_factor: ClassVar[bool] = False
    scale_free: ClassVar[bool] = True
    _diffuses_evenly: ClassVar[bool] = True
    usual_ranges: ClassVar = Model.usual_ranges | USUAL_RANGES

    def __init__(
        self, vol: NumberLike, intensity: NumberLike, jump_mean: NumberLike, jump_vol: NumberLike
    ):
        self.vol = as_numbers("vol", vol)
        self.intensity = as_numbers("intensity", intensity)
        self.jump_mean = as_numbers("jump_mean", jump_mean)
        self.jump_vol = as_numbers("jump_vol", jump_vol)

    def jump_process(self) -> Jumps:
        return Jumps(self.intensity, self.jump_mean, self.jump_vol)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol

    def with_vol_shift(self, shift: Array) -> Self:
        return eqx.tree_at(lambda model: model.vol, self, self.vol + shift)
