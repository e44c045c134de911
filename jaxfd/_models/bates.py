"""Heston's stochastic volatility with Merton's jumps."""

from typing import ClassVar

from jaxfd._description.jumps import USUAL_RANGES, Jumps
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, number
from jaxfd._models.heston import Heston


class Bates(Heston):
    """A spot that diffuses as under `Heston`, and jumps as under `Merton`, with their arguments."""

    intensity: Numbers = number(NON_NEGATIVE)
    jump_mean: Numbers = number(FINITE)
    jump_vol: Numbers = number(NON_NEGATIVE)

    usual_ranges: ClassVar = Heston.usual_ranges | USUAL_RANGES

    def __init__(
        self,
        v0: NumberLike,
        kappa: NumberLike,
        theta: NumberLike,
        vol_of_vol: NumberLike,
        correlation: NumberLike,
        intensity: NumberLike,
        jump_mean: NumberLike,
        jump_vol: NumberLike,
    ):
        super().__init__(v0, kappa, theta, vol_of_vol, correlation)
        self.intensity = as_numbers("intensity", intensity)
        self.jump_mean = as_numbers("jump_mean", jump_mean)
        self.jump_vol = as_numbers("jump_vol", jump_vol)

    def jump_process(self) -> Jumps:
        return Jumps(self.intensity, self.jump_mean, self.jump_vol)
