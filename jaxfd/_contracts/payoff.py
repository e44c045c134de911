"""A payoff given by the user's own function."""

from collections.abc import Callable, Sequence

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import FINITE, number
from jaxfd._inputs.functions import Function, with_parameters


class Payoff(Contract):
    """Pays `function(spot, *parameters)`. Its kinks and jumps are found and smoothed for you.

    ```python
    fd.Payoff(lambda spot, strike: jnp.abs(spot - strike), expiry=1.0, parameters=[[90, 110]])
    ```

    Args:
        function: The payoff for scalar arguments, written with `jax.numpy`.
        expiry, exercise, exercise_times: As for `Vanilla`.
        parameters: The function's further arguments; arrays broadcast into the batch.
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
    ):
        self.function, self.parameters = with_parameters(function, 1, parameters)
        self._set_exercise(expiry, exercise, exercise_times)

    def payoff(self, spot: Array) -> Array:
        return self.function(spot, *self.parameters)
