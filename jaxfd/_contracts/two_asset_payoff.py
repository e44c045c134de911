"""A payoff of two spots given by the user's own function."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfd._contracts.bumps import sampled
from jaxfd._contracts.two_assets import Cell, OnTwoAssets
from jaxfd._inputs.conversions import NumberLike, Numbers, Words
from jaxfd._inputs.fields import FINITE, number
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

    samples: ClassVar[int] = 377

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

    def pays(self, first: Array, second: Array) -> Array:
        return self.function(first, second, *self.parameters)

    def sampled(self, first: Array, second: Array, cell: Cell) -> Array:
        width = sum(jnp.abs(change).min((0, 1)) for along in cell for change in along) / 2
        return sampled(Applied(self.function, self.parameters), first, second, width)

    def ridge(self) -> tuple[Numbers, Numbers]:
        """Nothing is known of the function, but equal spots are the likeliest place."""
        return True, 1.0
