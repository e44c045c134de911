"""Users' functions as pytrees."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfd._compat import closure_converted
from jaxfd._inputs.conversions import Numbers, as_numbers
from jaxfd._inputs.fields import ANYTHING, Input, number


@dataclass(frozen=True)
class _Program:
    """A traced function. It is the same program only if it still traces alike."""

    source: Callable[..., Any]
    key: Any
    pure: Callable[..., Array] = field(compare=False)


class _Closure(eqx.Module):
    """A plain function, with the arrays it closes over brought out as leaves.

    That lets gradients reach them, and keeps compiled code from holding on to stale values.
    """

    captured: list[Array]
    program: _Program = eqx.field(static=True)

    def __call__(self, *args: Array) -> Array:
        return self.program.pure(*args, *self.captured)


class Function(eqx.Module):
    """A function of scalars, applied elementwise. A callable pytree keeps its own leaves."""

    arrays: Any
    rest: Any = eqx.field(static=True)

    def __init__(self, name: str, function: Callable[..., Any], arguments: int):
        if not callable(function):
            raise ValueError(f"{name} must be a function, got {function!r:.80}")

        def scalar(*args: Array) -> Array:
            value = jnp.asarray(function(*args), float)
            if value.shape != ():
                raise ValueError(
                    f"{name} must return one number for one spot, got shape {value.shape}"
                )
            return value

        try:
            pure, key, captured = closure_converted(scalar, *[np.zeros(())] * arguments)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                f"{name} cannot be traced: write it with jax.numpy (jnp.maximum, jnp.where) "
                "in place of numpy, math, max and if"
            ) from error
        plain = jax.tree_util.all_leaves([function])
        tree = _Closure(captured, _Program(function, key, pure)) if plain else function
        self.arrays, self.rest = eqx.partition(tree, eqx.is_array_like)

    def __repr__(self) -> str:
        function = eqx.combine(self.arrays, self.rest)
        function = function.program.source if isinstance(function, _Closure) else function
        return getattr(function, "__name__", None) or repr(function)

    def __call__(self, *args: ArrayLike) -> Array:
        function = eqx.combine(self.arrays, self.rest)
        scalar = jnp.vectorize(lambda *args: jnp.asarray(function(*args), float))
        return scalar(*(jnp.asarray(arg, float) for arg in args))


def with_parameters(
    function: Callable[..., Any], factors: int, parameters: Any
) -> tuple[Function, tuple[Numbers, ...]]:
    """A payoff function of so many `factors`, and the arrays that are its further arguments."""
    if not isinstance(parameters, list | tuple):
        raise ValueError("parameters must be a list with an entry for each further argument")
    values = tuple(as_numbers("parameters", value) for value in parameters)
    return Function("function", function, factors + len(values)), values


class Applied(Input):
    """A user's function with its further arguments filled in, one set for each option."""

    function: Function
    parameters: tuple[Numbers, ...] = number(ANYTHING)

    def __call__(self, *factors: Array) -> Array:
        return self.function(*factors, *self.parameters)
