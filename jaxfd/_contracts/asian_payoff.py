"""A payoff of the spot and its average given by the user's own function."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from .._inputs.fields import FINITE, Numbers, number
from .._inputs.functions import Function, with_parameters
from .._numerics.adi import Plane
from .._numerics.planes import plane_average
from .asian import Averaged, Cells
from .sampling import sampled

_SAMPLES = 144


class AsianPayoff(Averaged):
    """Pays `function(spot, average, *parameters)`, which may have kinks and jumps.

    ```python
    fd.AsianPayoff(lambda s, a, k: jnp.maximum(s / a - k, 0), expiry=1.0, parameters=[ratios])
    ```

    Args:
        function: The payoff for scalar arguments, written with `jax.numpy`.
        parameters: The function's further arguments; arrays broadcast into the batch.
        The others: As for `Asian`.
    """

    function: Function = eqx.field(default=None)
    parameters: tuple[Numbers, ...] = number(FINITE)

    floor: ClassVar[float] = -jnp.inf

    def __init__(
        self,
        function: Callable[..., Any],
        expiry: Any,
        exercise: Any = "european",
        exercise_times: Any = None,
        *,
        parameters: Sequence[Any] = (),
        average: Any = "arithmetic",
        fixing_times: Any = None,
        past_average: Any = None,
        past_years: Any = None,
        past_fixings: Any = None,
    ):
        self.function, self.parameters = with_parameters(function, 2, parameters)
        self._set_exercise(expiry, exercise, exercise_times)
        self._set_average(average, fixing_times, past_average, past_years, past_fixings)

    def pays(self, spot: Array, average: Array) -> Array:
        return self.function(spot, average, *self.parameters)

    def averaged(self, cells: Cells) -> Plane:
        near, far = lax.stop_gradient((cells(0.0, 0.0)[0], cells(1.0, 1.0)[0]))
        width = jnp.abs(far / near - 1)[len(near) // 2, 0]
        terms = self.function, self.parameters
        return plane_average(lambda s, t: sampled(terms, *cells(s, t), width), _SAMPLES)
