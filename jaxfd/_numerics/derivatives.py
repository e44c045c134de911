"""Derivatives of elementwise functions."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfd._numerics.arithmetic import custom_jvp

T = TypeVar("T")

# Reverse mode through a time-stepping loop costs about as much as this many forward directions.
_FEW_DIRECTIONS = 8


def with_slope(f: Callable[[Array], T], x: Array) -> tuple[T, T]:
    """`f(x)` and its derivative, for an `f` whose elements each depend on their own `x`."""
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


def with_curvature(f: Callable[[Array], T], x: Array) -> tuple[T, T, T]:
    """As `with_slope`, and the second derivative too."""
    (value, slope), (_, curvature) = with_slope(lambda x: with_slope(f, x), x)
    return value, slope, curvature


def sparse_jvp(f: Callable[..., T], primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[T, T]:
    """`jax.jvp`, holding constant the leaves whose tangent is a `SymbolicZero`."""
    values, structure = jax.tree.flatten(tuple(primals))
    dots = enumerate(jax.tree.leaves(tuple(tangents)))
    moving = {k: dot for k, dot in dots if not isinstance(dot, SymbolicZero)}

    def vary(varied: dict[int, Array]) -> T:
        return f(*jax.tree.unflatten(structure, [varied.get(k, x) for k, x in enumerate(values)]))

    return jax.jvp(vary, ({k: values[k] for k in moving},), (moving,))


def _sealed(f: Callable[..., T]) -> Callable[..., T]:
    """`f`, kept whole by reverse mode, which drops the derivative rules in any loop it opens."""
    whole = custom_jvp(f)
    whole.defjvp(functools.partial(sparse_jvp, f), symbolic_zeros=True)
    return whole


def lanewise(f: Callable[[Any], Array], inputs: Any, per_lane: Sequence[bool]) -> Array:
    """`f(inputs)`, where each lane of the result depends on its own lane of the leaves `per_lane`.

    One forward pass then gives every lane's derivative in a field. While few fields vary, that
    makes gradients quicker to compile and run than reverse mode, and they need no memory.
    """
    values, structure = jax.tree.flatten(inputs)

    def plain(*values: Array) -> Array:
        return f(jax.tree.unflatten(structure, values))

    def rule(values: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moving = {k: dot for k, dot in enumerate(tangents) if not isinstance(dot, SymbolicZero)}
        sizes = {k: math.prod(dot.shape[per_lane[k] :]) for k, dot in moving.items()}
        # JAX keeps these functions, so they must not hold the tangents' tracers.
        unmoved = [None if k in moving else dot for k, dot in enumerate(tangents)]

        def along(at: Sequence[Array], dots: dict[int, Array]) -> tuple[Array, Array]:
            return sparse_jvp(plain, at, [dots.get(k, dot) for k, dot in enumerate(unmoved)])

        def along_each(at: Sequence[Array], units: dict[int, Array]) -> tuple[Array, Array]:
            return jax.lax.map(functools.partial(along, at), units)

        count = sum(sizes.values())
        if not 0 < count <= _FEW_DIRECTIONS:
            return along(values, moving)
        columns = jnp.split(jnp.eye(count), list(itertools.accumulate(sizes.values()))[:-1], axis=1)
        units = {
            k: column.reshape(count, *(1,) * per_lane[k], *dot.shape[per_lane[k] :])
            + jnp.zeros(dot.shape, dot.dtype)
            for (k, dot), column in zip(moving.items(), columns, strict=True)
        }
        results, slopes = _sealed(along_each)(values, units)
        lanes = results.shape[1]
        dots = [
            jnp.broadcast_to(dot.reshape(lanes if per_lane[k] else 1, sizes[k]), (lanes, sizes[k]))
            for k, dot in moving.items()
        ]
        return results[0], jnp.sum(slopes.T * jnp.concatenate(dots, axis=1), axis=1)

    differentiable = custom_jvp(plain)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable(*values)
