"""A payoff of the spot and its average given by the user's own function."""

from collections.abc import Callable, Sequence

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from jaxfd._contracts.asian import Averaged
from jaxfd._description.joint_payoffs import WithAverage
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import FINITE, number, unchecked
from jaxfd._inputs.functions import Applied, Function, with_parameters


class AsianPayoff(Averaged):
    """Pays `function(spot, average, *parameters)`, which may have kinks and jumps.

    ```python
    fd.AsianPayoff(lambda s, a, k: jnp.maximum(s / a - k, 0), expiry=1.0, parameters=[1.1])
    ```

    Args:
        function: The payoff for scalar arguments, written with `jax.numpy`.
        parameters: The function's further arguments; arrays broadcast into the batch.
        The others: As for `Asian`.
    """

    function: Function = eqx.field(default=None)
    parameters: tuple[Numbers, ...] = number(FINITE)

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        expiry: NumberLike,
        exercise: Words = "european",
        exercise_times: NumberLike | None = None,
        *,
        parameters: Sequence[NumberLike] = (),
        average: Words = "arithmetic",
        fixing_times: NumberLike | None = None,
        past_average: NumberLike | None = None,
        past_years: NumberLike | None = None,
        past_fixings: NumberLike | None = None,
    ):
        self.function, self.parameters = with_parameters(function, 2, parameters)
        self._set_exercise(expiry, exercise, exercise_times)
        self._set_average(average, fixing_times, past_average, past_years, past_fixings)

    def pays(self, spot: Array, average: Array) -> Array:
        return self.function(spot, average, *self.parameters)

    def _payoff_shape(self) -> WithAverage:
        of_both = unchecked(Applied, self.function, self.parameters)
        return super()._payoff_shape()._with(of_both=of_both)
