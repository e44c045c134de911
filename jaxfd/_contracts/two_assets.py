"""Options on two assets."""

import abc
from typing import ClassVar

from jax import Array

from jaxfd._contracts.base import Contract, most_paid
from jaxfd._contracts.released import ReleasedOfTwoAssets
from jaxfd._contracts.struck import KINDS
from jaxfd._description.joint_payoffs import Leg, OfSeveral, TwoLegs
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
from jaxfd._numerics.arrays import namespace

_PAYOFFS = {"max": 0.0, "min": 1.0, "spread": 2.0, "basket": 3.0, "dual": 4.0}


class OnTwoAssets(Contract, ReleasedOfTwoAssets):
    """A payoff of two spots. Where one array holds both, they are on its last axis."""

    path_independent: ClassVar[bool] = False
    _is_on_several_assets: ClassVar[bool] = True

    @abc.abstractmethod
    def _payoff_shape(self) -> OfSeveral: ...

    def _rules(self) -> None:
        return None

    def pays(self, first: Array, second: Array) -> Array:
        """What exercise pays at these spots."""
        return self._payoff_shape()((first, second))

    def payoff(self, spot: Array) -> Array:
        return self.pays(spot[..., 0], spot[..., 1])

    def _notional(self, spot: Array) -> Numbers:
        return most_paid(self.pays, spot[..., 0], spot[..., 1])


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
    _has_jumps: ClassVar[bool] = False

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

    def _payoff_shape(self) -> TwoLegs:
        xp, first, second = namespace(self), self.weights[..., 0], self.weights[..., 1]
        sign = xp.sign(self.sign)
        a, b, cash = sign * first, sign * second, sign * self.strike
        joint = self._is("spread") | self._is("basket")
        b = xp.where(self._is("spread"), -b, b)
        other = xp.where(self._is("dual"), sign * self.second_strike, cash)
        worse = (self._is("min") & (self.sign > 0)) | (self._is("max") & (self.sign < 0))
        return TwoLegs((Leg(a, joint * b, cash), Leg(joint * a, b, other)), worse, second / first)
