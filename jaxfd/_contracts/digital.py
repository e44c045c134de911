"""Cash-or-nothing options."""

from jax import Array

from jaxfd._contracts.struck import Struck
from jaxfd._description.payoffs import CashOrNothing
from jaxfd._inputs.conversions import NumberLike, Numbers, Words, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, number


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

    def payoff(self, spot: Array) -> Array:
        return self._payoff_shape()(spot)

    def _payoff_shape(self) -> CashOrNothing:
        return CashOrNothing(self.exercise_side(), self.strike, self.payout, self.is_american)

    def _notional(self, spot: Array) -> Numbers:
        return self.payout
