"""Telling tracers, and reaching past the transformations that made them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._compat.features import feature, outside_any_trace


@feature
def _tracer_type() -> type:
    return jax.core.Tracer


def is_tracer(value: Any) -> bool:
    if (tracer := _tracer_type()) is not None:
        return isinstance(value, tracer)
    if not isinstance(value, jax.Array):
        return False
    try:
        value.devices()
    except jax.errors.JAXTypeError:
        return True
    return False


@feature
def _unvmap() -> Callable[[Array], Array]:
    """A branch stays a branch under `vmap`, which makes a price on the grid four times as fast."""
    from equinox.internal import unvmap_any

    batched = jax.vmap(unvmap_any, out_axes=None)
    outside_any_trace(lambda: jax.eval_shape(batched, np.zeros(2, bool)))
    return unvmap_any


def any_across_vmaps(flags: Array) -> Array:
    """`any`, over the axes of enclosing `vmap`s too. The fallback leaves those axes."""
    return (_unvmap() or jnp.any)(jnp.any(flags))


@feature
def _jaxpr_evaluation() -> Callable[..., Any]:
    return jax.core.eval_jaxpr


def closure_converted(function: Callable[..., Array], *examples: Any) -> tuple[Any, Any, list]:
    """A function as `pure(*arguments, *captured)`, with the arrays that it closes over brought out.

    Returns:
        `pure`, a key that is equal for functions that differ only in `captured`, and `captured`.
        In the fallback no two keys are equal, so each new function compiles again.
    """
    if (evaluate := _jaxpr_evaluation()) is None:
        # A function's conversion is cached, and a wrapper's is not.
        converted, captured = jax.closure_convert(lambda *x: function(*x), *examples)
        return converted, object(), captured
    traced = jax.make_jaxpr(function)(*examples)
    program, count = traced.jaxpr, len(examples)

    def pure(*arguments: Array) -> Array:
        return evaluate(program, arguments[count:], *arguments[:count])[0]

    return pure, str(program), list(traced.consts)
