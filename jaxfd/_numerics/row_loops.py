"""A recurrence as a loop over rows, which suits a CPU."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd import _compat
from jaxfd._numerics.recurrence_spec import Recurrence, common_shape

# On a narrower row, working in place saves less than keeping it unfused costs.
_WIDE_ROW = 32
_FORWARD: dict[str, Any] = {"allow_negative_indices": False}


def by_scan(*inputs: Array, rule: Recurrence) -> Sequence[Array]:
    """The plain loop, which JAX can batch and differentiate unaided."""
    shape = common_shape(inputs)
    rows = {k: jnp.moveaxis(x, rule.axis, 0) for k, x in enumerate(inputs)}
    changing = {k: x for k, x in rows.items() if len(x) > 1}

    def step(before: tuple, row: dict[int, Array]) -> tuple[tuple, tuple]:
        after = rule.apply(*before, *(row[k] if k in row else x[0] for k, x in rows.items()))
        return after, after[rule.hidden : rule.whole]

    zero = jnp.zeros(rule.row(shape), inputs[0].dtype).squeeze(rule.axis)
    last, states = lax.scan(step, (zero,) * rule.parts, changing, shape[rule.axis], rule.reverse)
    tallies = [lax.stop_gradient(x[None]) for x in last[rule.whole :]]
    return [jnp.moveaxis(x, 0, rule.axis) for x in (*states, *tallies)]


@functools.partial(jax.jit, static_argnames="rule")
def _next_state(before: tuple, inputs: dict[int, Array], index: Array, rule: Recurrence) -> tuple:
    row = {
        k: x
        if x.shape[rule.axis] == 1
        else lax.dynamic_index_in_dim(x, index, rule.axis, **_FORWARD)
        for k, x in inputs.items()
    }
    unread = jnp.zeros_like(before[0])
    return rule.apply(*before, *(row.get(k, unread) for k in range(rule.structure.num_leaves)))


@functools.partial(jax.jit, static_argnames=("rule", "shape"))
def _loop(inputs: dict[int, Array], rule: Recurrence, shape: tuple[int, ...]) -> Sequence[Array]:
    """The loop itself, given by position those inputs that the rule reads."""
    count, zero = shape[rule.axis], jnp.zeros(rule.row(shape), next(iter(inputs.values())).dtype)
    blanks = [jnp.zeros(shape, zero.dtype)] * (rule.whole - rule.hidden)
    # Were the step fused into the update of an array that it reads, each row would copy it all.
    unfused = _compat.fusion_barrier() if zero.size >= _WIDE_ROW else None
    over = rule.over if rule.over in inputs and inputs[rule.over].shape == shape else None
    if unfused and over is not None:
        blanks[-1] = inputs[over]

    def step(done: Array, carry: tuple) -> tuple:
        (before, rows), index = carry, count - 1 - done if rule.reverse else done
        if unfused and over is not None:
            after = unfused(_next_state(before, inputs | {over: rows[-1]}, index, rule))
        else:
            after = _next_state(before, inputs, index, rule)
        return after, [
            lax.dynamic_update_index_in_dim(whole, x, index, rule.axis, **_FORWARD)
            for whole, x in zip(rows, after[rule.hidden :], strict=False)
        ]

    last, rows = lax.fori_loop(0, count, step, ((zero,) * rule.parts, blanks))
    return [*rows, *last[rule.whole :]]


def in_place(*inputs: Array, rule: Recurrence) -> Sequence[Array]:
    """The loop, laid out for XLA to compile whole and to run with no copies."""
    shape, scalar = common_shape(inputs), jnp.zeros((), inputs[0].dtype)
    used = _compat.arguments_read(rule.apply, *[scalar] * (rule.parts + len(inputs)))[rule.parts :]
    # An innermost axis of one would keep the next from being vectorised.
    single = tuple(k for k in range(rule.axis + 1, len(shape)) if shape[k] == 1)
    read = {k: x.squeeze(single) for k, x in enumerate(inputs) if used[k]}
    shape = tuple(size for k, size in enumerate(shape) if k not in single)
    results = _compat.as_one_kernel(functools.partial(_loop, rule=rule, shape=shape), read)
    return [jnp.expand_dims(x, single) for x in results]
