"""Calls and puts whose strike is set on a later date."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.resetting import Resetting, Tally
from jaxfd._contracts.struck import KINDS
from jaxfd._description.paths import Maximum
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_names,
    as_numbers,
    require,
)
from jaxfd._inputs.fields import NON_NEGATIVE, POSITIVE, number, worded
from jaxfd._numerics.arrays import namespace


class ForwardStart(Resetting):
    """A European call or put whose strike is `moneyness` times the spot at `start`.

    Args:
        start: Years until the strike is set. Once it has been, the option is a `Vanilla`.
        expiry, kind: As for `Vanilla`.
        moneyness: The strike as a share of that spot.
    """

    start: Numbers = number(NON_NEGATIVE)
    sign: Numbers = worded("kind", KINDS)
    moneyness: Numbers = number(POSITIVE)
    _fixing: Numbers | None = number(POSITIVE)

    floor: ClassVar[float] = 0.0

    def __init__(
        self,
        start: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        moneyness: NumberLike = 1.0,
    ):
        self._set_exercise(expiry, "european", None)
        self.start, self.moneyness = (
            as_numbers("start time", start),
            as_numbers("moneyness", moneyness),
        )
        self.sign, self._fixing = as_codes("kind", kind, KINDS), None

    def __check_init__(self) -> None:
        super().__check_init__()
        require("start", self.start, self._is_ordered, "before expiry")

    @property
    def _is_ordered(self) -> Numbers:
        return self.start < self.expiry - SAME_DATE

    @property
    def kind(self) -> Words:
        """`"call"` or `"put"`, or an array of them."""
        return as_names(self.sign, KINDS)

    def dates(self) -> Numbers:
        xp = namespace(self)
        return xp.stack(xp.broadcast_arrays(self.start, self.expiry), -1)

    def state_start(self, spot: Array) -> Tally:
        return Tally(spot if self._fixing is None else self._fixing, jnp.zeros_like(spot))

    def with_initial_state(self, spot: Array) -> Self:
        return eqx.tree_at(lambda x: x._fixing, self, spot, is_leaf=lambda x: x is None)

    def gain(self, spot: Array, fixing: Array, time: Array, maximum: Maximum) -> Array:
        payoff = maximum(jnp.sign(self.sign) * (spot - self.moneyness * fixing), 0.0)
        return jnp.where(time > self.start + SAME_DATE, payoff, 0.0)

    def _notional(self, spot: Array) -> Numbers:
        return spot

    def unit(self, fixing: Array) -> Array:
        return fixing

    def unless_decided(self, spot: Array, price: Array) -> Array:
        return price * jnp.where(self._is_ordered, 1.0, jnp.nan)
