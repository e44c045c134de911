"""Cash-or-nothing options."""

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.struck import Struck
from jaxfd._inputs.conversions import NumberLike, Numbers, Words, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, number
from jaxfd._numerics.grids import Field
from jaxfd._pde.conditions.breaks import hat_average

# Rounding must not carry a node that was put on the strike back out of the money.
_TOUCH = 1e-13


class Digital(Struck):
    """Pays a fixed amount if the spot is at or above the strike (call), or at or below it (put).

    An American digital is a one-touch: it pays as soon as the spot reaches the strike.

    Args:
        strike, expiry, kind, exercise, exercise_times: As for `Vanilla`.
        payout: The cash paid.
    """

    payout: Numbers = number(NON_NEGATIVE)

    def __init__(
        self,
        strike: NumberLike,
        expiry: NumberLike,
        kind: Words = "call",
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        payout: NumberLike = 1.0,
    ):
        self._set_strike(strike, kind)
        self._set_exercise(expiry, exercise, exercise_times)
        self.payout = as_numbers("payout", payout)

    def _pays(self, spot: Array) -> Array:
        return self.moneyness(spot) >= -_TOUCH * self.strike

    def payoff(self, spot: Array) -> Array:
        return jnp.where(self._pays(spot), self.payout, 0.0)

    def _notional(self, spot: Array) -> Numbers:
        return self.payout

    def _share_paid(self, spots: Field) -> Field:
        averaged = hat_average(lambda x: self._pays(x).astype(float), spots, self.breaks(spots))
        return jnp.where(self.is_american, self._pays(spots), averaged)

    def averaged_payoff(self, spots: Field) -> Field:
        return self.payout * self._share_paid(spots)

    def exercised(self, spots: Field, values: Field) -> Field:
        gain = self.payout - values
        gain = jnp.where(self.is_american | (gain > 0), gain, 0.0)
        return values + self._share_paid(spots) * gain

    def placed(self, spots: Field) -> Field:
        return jnp.where(self.stops_at(spots), self.strike, spots)

    def stops_at(self, spot: Array) -> Array:
        return self.is_american & self._pays(spot)
