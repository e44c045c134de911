"""Options on two assets."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract, most_paid
from jaxfd._contracts.struck import KINDS
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_names,
    as_numbers,
    first_failure,
)
from jaxfd._inputs.fields import FINITE, POSITIVE, number, worded
from jaxfd._markets.pairs import as_pair
from jaxfd._numerics import safe
from jaxfd._pde.conditions.maximum import smooth_maximum

_PAYOFFS = {"max": 0.0, "min": 1.0, "spread": 2.0, "basket": 3.0, "dual": 4.0}
# A kink is rounded over this share of a cell, which spans a few of the points that sample it.
_ROUNDING = 0.4

Pair = tuple[Array, Array]


class Cell(NamedTuple):
    """How much the two log spots change across a grid cell, along each of its axes."""

    along_x: Pair
    along_y: Pair


class OnTwoAssets(Contract):
    """A payoff of two spots. Where one array holds both, they are on its last axis."""

    plain: ClassVar[bool] = False
    samples: ClassVar[int]
    """How many points of each grid cell it takes to average `sampled`: a Fibonacci number."""

    @abc.abstractmethod
    def pays(self, first: Array, second: Array) -> Array:
        """What exercise pays at these spots."""

    @abc.abstractmethod
    def sampled(self, first: Array, second: Array, cell: Cell) -> Array:
        """`pays`, for averaging over a cell: its derivatives see kinks move between samples."""

    @abc.abstractmethod
    def ridge(self) -> tuple[Numbers, Numbers]:
        """Whether the payoff may peak along a fixed ratio of the spots, and that ratio."""

    def payoff(self, spot: Array) -> Array:
        return self.pays(spot[..., 0], spot[..., 1])

    def _notional(self, spot: Array) -> Numbers:
        return most_paid(self.pays, spot[..., 0], spot[..., 1])


class _Leg(NamedTuple):
    """`first * S1 + second * S2 - cash`."""

    first: Array
    second: Array
    cash: Array

    def at(self, first: Array, second: Array) -> Array:
        return self.first * first + self.second * second - self.cash

    def width(self, first: Array, second: Array, cell: Cell) -> Array:
        x, y = (self.first * first * a + self.second * second * b for a, b in cell)
        return lax.stop_gradient(_ROUNDING * jnp.sqrt(x**2 + y**2))


class TwoAsset(OnTwoAssets):
    """A call or put on two assets. With `A` and `B` the spots times their `weights`:

    | `payoff` | a call pays, if it is positive | a put |
    |---|---|---|
    | `"max"` | `max(A, B) - strike` | the opposite |
    | `"min"` | `min(A, B) - strike` | the opposite |
    | `"spread"` | `A - B - strike` | the opposite |
    | `"basket"` | `A + B - strike` | the opposite |
    | `"dual"` | `max(A - strike, B - second_strike)` | `max(strike - A, second_strike - B)` |

    Args:
        strike: The strike, which may be zero or negative.
        expiry, kind, exercise, exercise_times: As for `Vanilla`.
        payoff: A name from the table, or an array of them.
        weights: How many units of each asset, along a last axis of 2.
        second_strike: The second asset's strike in a `"dual"`, which needs it. Others ignore it.
    """

    strike: Numbers = number(FINITE)
    sign: Numbers = worded("kind", KINDS)
    form: Numbers = worded("payoff", _PAYOFFS)
    weights: Numbers = number(POSITIVE, axes=1)
    second_strike: Numbers = number(FINITE)

    floor: ClassVar[float] = 0.0
    samples: ClassVar[int] = 34

    def __init__(
        self,
        strike: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        payoff: Words,
        weights: NumberLike = 1.0,
        second_strike: NumberLike | None = None,
    ):
        self.strike = as_numbers("strike", strike)
        self.sign = as_codes("kind", kind, KINDS)
        self.form = as_codes("payoff", payoff, _PAYOFFS)
        self.weights = as_pair("weights", weights)
        self._set_exercise(expiry, exercise, exercise_times)
        given, dual = second_strike is not None, self._is("dual")
        self.second_strike = as_numbers("second_strike", second_strike if given else 0.0)
        if not given and dual.any():
            _, where = first_failure(~dual)
            raise ValueError(f"payoff is 'dual'{where}, which needs second_strike")
        if given and self.form.ndim == 0 and not dual:
            raise ValueError(f"second_strike needs payoff='dual', got {payoff!r}")

    @property
    def kind(self) -> Words:
        """`"call"` or `"put"`, or an array of them."""
        return as_names(self.sign, KINDS)

    def _is(self, name: str) -> Numbers:
        return self.form == _PAYOFFS[name]

    def _takes_worse(self) -> Numbers:
        return (self._is("min") & (self.sign > 0)) | (self._is("max") & (self.sign < 0))

    def _legs(self) -> tuple[_Leg, _Leg]:
        """Every payoff is the better or the worse of two legs, if that is positive."""
        sign = jnp.sign(self.sign)
        a, b, cash = sign * self.weights[..., 0], sign * self.weights[..., 1], sign * self.strike
        joint = self._is("spread") | self._is("basket")
        b = jnp.where(self._is("spread"), -b, b)
        other = jnp.where(self._is("dual"), sign * self.second_strike, cash)
        return _Leg(a, joint * b, cash), _Leg(joint * a, b, other)

    def pays(self, first: Array, second: Array) -> Array:
        one, other = (leg.at(first, second) for leg in self._legs())
        return safe.at_least(jnp.where((one >= other) != self._takes_worse(), one, other), 0.0)

    def sampled(self, first: Array, second: Array, cell: Cell) -> Array:
        legs = self._legs()
        flip = jnp.where(self._takes_worse(), -1.0, 1.0)
        one, other = (flip * leg.at(first, second) for leg in legs)
        between = _Leg(*(a - b for a, b in zip(*legs, strict=True)))
        chosen = flip * smooth_maximum(one, other, between.width(first, second, cell))
        active = _Leg(*(jnp.where(one >= other, a, b) for a, b in zip(*legs, strict=True)))
        return smooth_maximum(chosen, 0.0, active.width(first, second, cell))

    def ridge(self) -> tuple[Numbers, Numbers]:
        return self._takes_worse(), self.weights[..., 1] / self.weights[..., 0]
