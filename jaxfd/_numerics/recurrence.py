"""First-order recurrences along the nodes, as a JAX primitive.

Tridiagonal solves are made of these. Being a primitive buys three things over a bare `lax.scan`:
each platform runs it its own way, `vmap` copies no input, and a derivative is one more linear
recurrence instead of a differentiated loop.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd import _compat
from jaxfd._numerics import backend
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.prefix_scans import in_parallel
from jaxfd._numerics.recurrence_spec import Recurrence, common_shape
from jaxfd._numerics.row_loops import by_scan, in_place
from jaxfd._numerics.sweep_kernel import by_kernel

# A row this long fills the vectors, and `vmap` puts its axis in front, as `lax.scan` does.
_FULL_ROW = 32


def recur(
    step: Callable[..., tuple[Array, ...]], *inputs: Any, over: Array | None = None, **layout: Any
) -> Sequence[Array]:
    """Run `state = step(*state, *inputs)` along the first axis from zero, and return every state.

    Args:
        step: Elementwise arithmetic only. Each part of the state may depend on itself and on
            earlier parts, but not on later ones.
        *inputs: Pytrees of floats that broadcast together. The step sees one row at a time, so
            whatever it derives from them never goes through memory.
        over: An input that is not needed afterwards, whose memory the last whole result may take.
        **layout: What else `Recurrence` must know, such as `parts` and `reverse`.
    """
    leaves, structure = jax.tree.flatten(inputs)
    rank, dtype = max(map(jnp.ndim, leaves)), jnp.result_type(*leaves)
    aligned = (jnp.array(x, dtype, copy=False, ndmin=rank) for x in leaves)
    spare = next((k for k, x in enumerate(leaves) if x is over), None)
    return _recurrence(*aligned, rule=Recurrence(step, structure, over=spare, **layout))


def linear(state: Array, weight: Array, source: Array) -> tuple[Array]:
    return (weight * state + source,)


def _linear_along(rule: Recurrence, weight: Array, source: Array) -> Array:
    """A `linear` recurrence along the same axis as `rule`, in the same direction."""
    plain = Recurrence(
        linear, jax.tree.structure((0, 0)), reverse=rule.reverse, axis=rule.axis, over=1
    )
    return _recurrence(weight, source, rule=plain)[0]


def _shapes(*inputs: tuple[int, ...], rule: Recurrence) -> list[tuple[int, ...]]:
    shape = jnp.broadcast_shapes(*inputs)
    return [shape] * (rule.whole - rule.hidden) + [rule.row(shape)] * rule.tallies


def _jvp(
    inputs: Sequence[Array], tangents: Sequence[Array | None], *, rule: Recurrence
) -> tuple[Sequence[Array], list[Array | None]]:
    """Each part's tangent follows a linear recurrence, driven by the tangents before it."""
    states = _recurrence(*inputs, rule=rule._replace(hidden=0))
    at = [*map(rule.previous, states[: rule.whole]), *states[rule.whole :], *inputs]
    moving = {rule.parts + k: x for k, x in enumerate(tangents) if x is not None}
    changes: list[Array | None] = [None] * rule.parts
    for part in range(rule.whole):
        change = rule.change(part, at, moving)[1]
        if not rule.is_by_product(part):
            weight = rule.change(part, at, {part: jnp.ones_like(states[0])})[1]
            change = _linear_along(rule, weight, change)
        changes[part], moving[part] = change, rule.previous(change)
    return states[rule.hidden :], changes[rule.hidden :]


def _transpose(
    cotangents: Sequence[Array],
    inputs: Sequence[Array],
    unknown: Sequence[int],
    *,
    rule: Recurrence,
) -> list[Array | None]:
    """For a state of one part, and a step that is linear in it and in the `unknown` inputs."""
    (cotangent,) = cotangents

    def step(state: Array, values: dict[int, Array]) -> Array:
        return rule.apply(state, *(values.get(k, x) for k, x in enumerate(inputs)))[0]

    pull = jax.vjp(step, jnp.zeros_like(cotangent), {k: inputs[k] for k in unknown})[1]
    back, weight = rule._replace(reverse=not rule.reverse), pull(jnp.ones_like(cotangent))[0]
    found = pull(_linear_along(back, back.previous(weight), cotangent))[1]
    return [found.get(k) for k in range(len(inputs))]


def _batch(
    inputs: Sequence[Array], axes: Sequence[int | None], *, rule: Recurrence
) -> tuple[Sequence[Array], list[int]]:
    def placed(at: int) -> list[Array]:
        return [
            jnp.expand_dims(x, at) if axis is None else jnp.moveaxis(x, axis, at)
            for x, axis in zip(inputs, axes, strict=True)
        ]

    at = rule.axis + 1
    if math.prod(common_shape(placed(0))[at + 1 :]) >= _FULL_ROW:
        at, rule = 0, rule._replace(axis=at)
    return _recurrence(*placed(at), rule=rule), [at] * (rule.parts - rule.hidden)


_on_cuda = functools.partial(by_kernel, _compat.over_lanes)
_on_cpu = functools.partial(by_kernel, _compat.interpreted) if backend.AS_ACCELERATOR else in_place
_rules: tuple[Callable[..., Any], ...]
_rules = by_scan, _on_cpu, _on_cuda, in_parallel, _shapes, _jvp, _transpose, _batch
_recurrence = _compat.primitive(
    "recurrence", _compat.PrimitiveRules(*map(standard_arithmetic, _rules))
)
