"""A payoff of two spots given by the user's own function."""

from collections.abc import Callable, Sequence

import equinox as eqx
from jax.typing import ArrayLike

from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._description.joint_payoffs import AnyOfSeveral
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import FINITE, number, unchecked
from jaxfd._inputs.functions import Applied, Function, with_parameters


class TwoAssetPayoff(OnTwoAssets):
    """Pays `function(first_spot, second_spot, *parameters)`, which may have kinks and jumps.

    ```python
    fd.TwoAssetPayoff(lambda a, b, k: jnp.maximum(a / b - k, 0), expiry=1.0, parameters=[1.1])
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
        self.function, self.parameters = with_parameters(function, 2, parameters)
        self._set_exercise(expiry, exercise, exercise_times)

    def _payoff_shape(self) -> AnyOfSeveral:
        return AnyOfSeveral(unchecked(Applied, self.function, self.parameters))
