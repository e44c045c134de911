"""First-order recurrences along the nodes, as a JAX primitive.

Tridiagonal solves are made of these. Being a primitive buys three things over a bare `lax.scan`:
a CPU runs the whole loop as one native kernel, `vmap` adds to the vector lanes, and a derivative
is one more linear recurrence instead of a differentiated loop.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval

from .backend import TUNED

_primitive = Primitive("recurrence")
_primitive.multiple_results = True


class _Recurrence(NamedTuple):
    rule: Callable[..., tuple[Array, ...]]
    structure: Any
    parts: int
    reverse: bool

    def apply(self, *arguments: Array) -> tuple[Array, ...]:
        """The rule, on the previous state followed by the leaves of the inputs."""
        inputs = self.structure.unflatten(arguments[self.parts :])
        return self.rule(*arguments[: self.parts], *inputs)


def recur(
    rule: Callable[..., tuple[Array, ...]], *inputs: Any, parts: int = 1, reverse: bool = False
) -> Sequence[Array]:
    """Run `state = rule(*state, *inputs)` along the first axis from zero, and return every state.

    Args:
        rule: Elementwise arithmetic only. Each part of the state may depend on itself and on
            earlier parts, but not on later ones.
        *inputs: Pytrees of floats that broadcast together. The rule sees one row at a time, so
            whatever it derives from them never goes through memory.
        parts: How many arrays the state has.
        reverse: Whether to start from the last row.
    """
    leaves, structure = jax.tree.flatten(inputs)
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
    dtype = jnp.result_type(*leaves)

    def aligned(x: Array) -> Array:
        rows = shape[0] if jnp.ndim(x) == len(shape) and len(x) > 1 else 1
        return jnp.broadcast_to(jnp.asarray(x, dtype), (rows, *shape[1:]))

    return _primitive.bind(*map(aligned, leaves), how=_Recurrence(rule, structure, parts, reverse))


def _linear(state: Array, weight: Array, source: Array) -> tuple[Array]:
    return (weight * state + source,)


def previous(states: Array, reverse: bool) -> Array:
    """The state each node starts from."""
    shift = (-1, 1, 0) if reverse else (1, -1, 0)
    return lax.pad(states, jnp.zeros((), states.dtype), [shift] + [(0, 0, 0)] * (states.ndim - 1))


def _scan(inputs: dict[int, Array], how: _Recurrence) -> Sequence[Array]:
    """The loop itself, given by position those inputs that the rule reads."""
    constants = {k: x[0] for k, x in inputs.items() if len(x) == 1}
    rows = {k: x for k, x in inputs.items() if len(x) > 1}
    zero = jnp.zeros_like(next(iter(rows.values()))[0])

    def step(state: tuple[Array, ...], row: dict[int, Array]) -> tuple[tuple, tuple]:
        given = constants | row
        state = how.apply(*state, *(given.get(k, zero) for k in range(how.structure.num_leaves)))
        return state, state

    return lax.scan(step, (zero,) * how.parts, rows, reverse=how.reverse)[1]


_compiled_scan = jax.jit(_scan, static_argnames="how")


def _portable(*inputs: Array, how: _Recurrence) -> Sequence[Array]:
    return _compiled_scan(dict(enumerate(inputs)), how)


def _native_kernel(*inputs: Array, how: _Recurrence) -> Sequence[Array]:
    """The scan, marked as XLA marks the tiny loops that it compiles whole.

    Otherwise each operation on each row is dispatched separately, at several times the cost of
    its arithmetic. XLA fails on a marked call that has an unused argument, or that ends with an
    operation large enough to be split among threads; so the call holds the bare loop.
    """
    rule = jax.make_jaxpr(how.apply)(*[jnp.zeros((), inputs[0].dtype)] * (how.parts + len(inputs)))
    used = partial_eval.dce_jaxpr(rule.jaxpr, [True] * how.parts)[1][how.parts :]
    read = {k: x.reshape(len(x), -1) for k, x in enumerate(inputs) if used[k]}
    first, *rest = _compiled_scan(read, how)
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return [x.reshape(len(x), *inputs[0].shape[1:]) for x in (first, *rest)]


def _shapes(*inputs: Any, how: _Recurrence) -> list[Any]:
    return [max(inputs, key=lambda x: x.shape[0]).update(weak_type=False)] * how.parts


def _jvp(
    inputs: Sequence[Array], tangents: Sequence[Any], *, how: _Recurrence
) -> tuple[Sequence[Array], list[Array]]:
    """Each part's tangent follows a linear recurrence, driven by the tangents before it."""
    states = _primitive.bind(*inputs, how=how)
    shape = states[0].shape
    arguments = [previous(state, how.reverse) for state in states]
    arguments += [jnp.broadcast_to(x, shape) for x in inputs]
    moving = {
        how.parts + k: jnp.broadcast_to(dot, shape)
        for k, dot in enumerate(tangents)
        if not isinstance(dot, ad.Zero)
    }

    def change(part: int, dots: dict[int, Array]) -> Array:
        def vary(values: dict[int, Array]) -> Array:
            return how.apply(*(values.get(k, x) for k, x in enumerate(arguments)))[part]

        return jax.jvp(vary, ({k: arguments[k] for k in dots},), (dots,))[1]

    results: list[Array] = []
    for part in range(how.parts):
        weight = change(part, {part: jnp.ones_like(states[0])})
        results += recur(_linear, weight, change(part, moving), reverse=how.reverse)
        moving[part] = previous(results[-1], how.reverse)
    return states, results


def _transpose(
    cotangents: Sequence[Any], weight: Array, source: Any, *, how: _Recurrence
) -> tuple[None, Array]:
    """Only the linear recurrences that `_jvp` makes are ever transposed."""
    cotangent, reverse = ad.instantiate_zeros(cotangents[0]), not how.reverse
    return None, recur(_linear, previous(weight, reverse), cotangent, reverse=reverse)[0]


def _batch(
    inputs: Sequence[Array], axes: Sequence[int | None], *, how: _Recurrence
) -> tuple[Sequence[Array], list[int]]:
    pairs = list(zip(inputs, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    moved = [
        jnp.repeat(x[:, None], size, axis=1) if axis is None else jnp.moveaxis(x, axis, 1)
        for x, axis in pairs
    ]
    return _primitive.bind(*moved, how=how), [1] * how.parts


_primitive.def_impl(_portable)
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, mlir.lower_fun(_portable))
if TUNED:
    mlir.register_lowering(_primitive, mlir.lower_fun(_native_kernel), platform="cpu")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
