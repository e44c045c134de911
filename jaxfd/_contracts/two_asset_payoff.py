"""A payoff of two spots given by the user's own function."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._inputs.fields import FINITE, Numbers, as_numbers, number
from .._inputs.functions import Function
from .._numerics.derivatives import sparse_jvp
from .._numerics.refusals import no_slope
from .two_assets import Cell, OnTwoAssets

_NO_CURVATURE = (
    "a TwoAssetPayoff has no second derivative in its parameters, since samples of it do not see "
    "a kink bend: bump the gradient, or use TwoAsset"
)
# A parameter is bumped, relative to its size, by this share of a cell's width in log spot.
_BUMP = 0.25

_Terms = tuple[Function, tuple[Array, ...]]


def _evaluate(terms: _Terms, first: Array, second: Array, bump: Array) -> Array:
    function, parameters = terms
    return function(first, second, *parameters)


_sampled = jax.custom_jvp(_evaluate)


@functools.partial(_sampled.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Autodiff cannot see a jump move with a parameter, so each scalar is bumped instead."""
    terms, *rest = primals
    values, structure = jax.tree.flatten(terms)
    dots, shared = jax.tree.leaves(tangents[0]), len(jax.tree.leaves(terms[0]))
    bumped = [
        k
        for k, dot in enumerate(dots)
        if not isinstance(dot, SymbolicZero) and (k >= shared or jnp.ndim(values[k]) == 0)
    ]
    others = [SymbolicZero(jax.typeof(x)) if k in bumped else x for k, x in enumerate(dots)]
    result, change = sparse_jvp(_evaluate, primals, (others, *tangents[1:]))
    for k in bumped:
        bump = rest[-1] * jnp.where(values[k] == 0, 1.0, jnp.abs(values[k]))
        moved = ([*values[:k], values[k] + h, *values[k + 1 :]] for h in (bump, -bump))
        up, down = (_evaluate(structure.unflatten(each), *rest) for each in moved)
        change += (up - down) / (2 * bump) * dots[k]
    return result + no_slope(_NO_CURVATURE, terms), change


class TwoAssetPayoff(OnTwoAssets):
    """Pays `function(first_spot, second_spot, *parameters)`, which may have kinks and jumps.

    ```python
    fd.TwoAssetPayoff(lambda a, b, k: jnp.maximum(a / b - k, 0), expiry=1.0, parameters=[ratios])
    ```

    Args:
        function: The payoff for scalar arguments, written with `jax.numpy`.
        expiry, exercise, exercise_times: As for `Vanilla`.
        parameters: The function's further arguments; arrays broadcast into the batch.
    """

    function: Function = eqx.field(default=None)
    parameters: tuple[Numbers, ...] = number(FINITE)

    floor: ClassVar[float] = -jnp.inf
    samples: ClassVar[int] = 377

    def __init__(
        self,
        function: Callable[..., Any],
        expiry: Any,
        exercise: Any = "european",
        exercise_times: Any = None,
        *,
        parameters: Sequence[Any] = (),
    ):
        if not isinstance(parameters, list | tuple):
            raise ValueError("parameters must be a list with an entry for each further argument")
        self.function = Function("function", function, 2 + len(parameters))
        self.parameters = tuple(as_numbers("parameters", value) for value in parameters)
        self._set_exercise(expiry, exercise, exercise_times)

    def pays(self, first: Array, second: Array) -> Array:
        return self.function(first, second, *self.parameters)

    def sampled(self, first: Array, second: Array, cell: Cell) -> Array:
        width = sum(jnp.abs(change).min((0, 1)) for along in cell for change in along) / 2
        return _sampled((self.function, self.parameters), first, second, _BUMP * width)

    def ridge(self) -> tuple[Numbers, Numbers]:
        """Nothing is known of the function, but equal spots are the likeliest place."""
        return True, 1.0
