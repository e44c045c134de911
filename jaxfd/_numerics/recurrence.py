"""First-order recurrences along the nodes, as a JAX primitive.

Tridiagonal solves are made of these. Being a primitive buys three things over a bare `lax.scan`:
each platform runs it its own way, `vmap` copies no input, and a derivative is one more linear
recurrence instead of a differentiated loop.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from . import backend
from .prefix_scans import in_parallel
from .row_loops import in_kernel, in_sequence
from .rules import Rule, common_shape

_primitive = Primitive("recurrence")
_primitive.multiple_results = True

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
        **layout: `parts`, `reverse`, `hidden`, `tallies` and `pivots`, as `Rule` has them.
    """
    leaves, structure = jax.tree.flatten(inputs)
    rank, dtype = max(map(jnp.ndim, leaves)), jnp.result_type(*leaves)
    aligned = (jnp.array(x, dtype, copy=False, ndmin=rank) for x in leaves)
    spare = next((k for k, x in enumerate(leaves) if x is over), None)
    return _primitive.bind(*aligned, rule=Rule(step, structure, over=spare, **layout))


def linear(state: Array, weight: Array, source: Array) -> tuple[Array]:
    return (weight * state + source,)


def _linear_along(rule: Rule, weight: Array, source: Array) -> Array:
    """A `linear` recurrence along the same axis as `rule`, in the same direction."""
    plain = Rule(linear, jax.tree.structure((0, 0)), reverse=rule.reverse, axis=rule.axis, over=1)
    return _primitive.bind(weight, source, rule=plain)[0]


def _shapes(*inputs: Any, rule: Rule) -> list[Any]:
    shape = common_shape(inputs)
    shapes = [shape] * rule.whole + [rule.row(shape)] * rule.tallies
    return [inputs[0].update(shape=shape, weak_type=False) for shape in shapes[rule.hidden :]]


def _jvp(
    inputs: Sequence[Array], tangents: Sequence[Any], *, rule: Rule
) -> tuple[Sequence[Array], list[Any]]:
    """Each part's tangent follows a linear recurrence, driven by the tangents before it."""
    states = _primitive.bind(*inputs, rule=rule._replace(hidden=0))
    at = [*map(rule.previous, states[: rule.whole]), *states[rule.whole :], *inputs]
    moving = {rule.parts + k: x for k, x in enumerate(tangents) if not isinstance(x, ad.Zero)}
    results: list[Any] = []
    for part in range(rule.whole):
        weight = rule.change(part, at, {part: jnp.ones_like(states[0])})[1]
        results.append(_linear_along(rule, weight, rule.change(part, at, moving)[1]))
        moving[part] = rule.previous(results[-1])
    results += [ad.Zero(jax.typeof(x)) for x in states[rule.whole :]]
    return states[rule.hidden :], results[rule.hidden :]


def _transpose(cotangents: Sequence[Any], *inputs: Any, rule: Rule) -> list[Array | None]:
    """For a state of one part, and a step that is linear in it and in the unknown inputs."""
    cotangent = ad.instantiate_zeros(cotangents[0])
    unknown = {
        k: jnp.zeros(x.aval.shape, x.aval.dtype)
        for k, x in enumerate(inputs)
        if ad.is_undefined_primal(x)
    }

    def step(state: Array, values: dict[int, Array]) -> Array:
        return rule.apply(state, *(values.get(k, x) for k, x in enumerate(inputs)))[0]

    pull = jax.vjp(step, jnp.zeros_like(cotangent), unknown)[1]
    back, weight = rule._replace(reverse=not rule.reverse), pull(jnp.ones_like(cotangent))[0]
    found = pull(_linear_along(back, back.previous(weight), cotangent))[1]
    return [found.get(k) for k in range(len(inputs))]


def _batch(
    inputs: Sequence[Array], axes: Sequence[int | None], *, rule: Rule
) -> tuple[Sequence[Array], list[int]]:
    def placed(at: int) -> list[Array]:
        return [
            jnp.expand_dims(x, at) if axis is None else jnp.moveaxis(x, axis, at)
            for x, axis in zip(inputs, axes, strict=True)
        ]

    at = rule.axis + 1
    if math.prod(common_shape(placed(0))[at + 1 :]) >= _FULL_ROW:
        at, rule = 0, rule._replace(axis=at)
    return _primitive.bind(*placed(at), rule=rule), [at] * (rule.parts - rule.hidden)


def _on_cpu(*inputs: Array, rule: Rule) -> Sequence[Array]:
    run = in_parallel if backend.AS_ACCELERATOR else in_kernel if backend.TUNED else in_sequence
    return run(*inputs, rule=rule)


_primitive.def_impl(in_sequence)
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, mlir.lower_fun(in_parallel))
mlir.register_lowering(_primitive, mlir.lower_fun(_on_cpu), platform="cpu")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
