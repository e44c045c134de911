"""Contracts with a strike, and among them calls and puts."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.payoffs import Hinge
from jaxfd._inputs.conversions import NumberLike, Numbers, Words, as_codes, as_names, as_numbers
from jaxfd._inputs.fields import LEVEL, number, worded
from jaxfd._numerics.arrays import namespace

KINDS = {"call": 1.0, "put": -1.0}


class Struck(Contract):
    """A payoff that breaks at a strike, and pays on one side of it."""

    strike: Numbers = number(LEVEL)
    sign: Numbers = worded("kind", KINDS)

    floor: ClassVar[float] = 0.0

    def _set_strike(self, strike: NumberLike, kind: Words) -> None:
        self.strike = as_numbers("strike", strike)
        self.sign = as_codes("kind", kind, KINDS)

    @property
    def kind(self) -> Words:
        """`"call"` or `"put"`, or an array of them."""
        return as_names(self.sign, KINDS)

    def exercise_side(self) -> Array:
        return namespace(self).sign(self.sign)

    def moneyness(self, spot: Array) -> Array:
        """How far `spot` is in the money."""
        return self.exercise_side() * (spot - self.strike)

    def _notional(self, spot: Array) -> Numbers:
        return jnp.maximum(spot, self.strike)


class CallOrPut(Struck):
    """It pays how far the spot is in the money."""

    _has_jumps: ClassVar[bool] = False

    def payoff(self, spot: Array) -> Array:
        return self._payoff_shape()(spot)

    def _payoff_shape(self) -> Hinge:
        return Hinge(self.exercise_side(), self.strike)
