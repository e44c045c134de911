"""Calls and puts."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .._numerics import safe
from .._numerics.grids import Field
from .base import Struck


class Vanilla(Struck):
    """The right to buy (call) or sell (put) the asset at the strike.

    Args:
        strike: The strike.
        expiry: Years to expiry.
        kind: `"call"` or `"put"`, or an array of them.
        exercise: `"european"`, `"american"` or `"bermudan"`, or an array of them.
        exercise_times: For Bermudans, the times before expiry when exercise is allowed, along
            the last axis and padded with zeros.
    """

    has_corners: ClassVar[bool] = False

    def __init__(
        self,
        strike: Any,
        expiry: Any,
        kind: Any = "call",
        exercise: Any = "european",
        exercise_times: Any = None,
    ):
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)

    def payoff(self, spot: Array) -> Array:
        return safe.at_least(self.moneyness(spot), 0.0)

    def line(self) -> tuple[Array, Array]:
        return self.exercise_side(), -self.exercise_side() * self.strike

    def obstacle(self, spot: Array) -> Array:
        return self.moneyness(spot)

    def averaged_payoff(self, spots: Field) -> Field:
        return self.exercised(spots, jnp.zeros_like(spots))
