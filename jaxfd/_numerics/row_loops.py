"""A recurrence as a loop over rows, which suits a CPU."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .rules import Rule, common_shape

# On a narrower row, working in place saves less than keeping it unfused costs.
_WIDE_ROW = 32
_FORWARD: dict[str, Any] = {"allow_negative_indices": False}


@functools.partial(jax.jit, static_argnames="rule")
def _next_state(before: tuple, inputs: dict[int, Array], index: Array, rule: Rule) -> tuple:
    row = {
        k: x
        if x.shape[rule.axis] == 1
        else lax.dynamic_index_in_dim(x, index, rule.axis, **_FORWARD)
        for k, x in inputs.items()
    }
    unread = jnp.zeros_like(before[0])
    return rule.apply(*before, *(row.get(k, unread) for k in range(rule.structure.num_leaves)))


@functools.partial(jax.jit, static_argnames=("rule", "shape"))
def _loop(inputs: dict[int, Array], rule: Rule, shape: tuple[int, ...]) -> Sequence[Array]:
    """The loop itself, given by position those inputs that the rule reads."""
    count, zero = shape[rule.axis], jnp.zeros(rule.row(shape), next(iter(inputs.values())).dtype)
    blanks = [jnp.zeros(shape, zero.dtype)] * (rule.whole - rule.hidden)
    over = rule.over if rule.over in inputs and inputs[rule.over].shape == shape else None
    if over is not None:
        blanks[-1] = inputs[over]

    def step(done: Array, carry: tuple) -> tuple:
        (before, rows), index = carry, count - 1 - done if rule.reverse else done
        read = inputs if over is None else inputs | {over: rows[-1]}
        first, *rest = _next_state(before, read, index, rule)
        if over is not None:
            # Were the step fused into the update of an array it reads, each row would copy it all.
            first = set_xla_metadata(first, inlineable="false")
        after = first, *rest
        return after, [
            lax.dynamic_update_index_in_dim(whole, x, index, rule.axis, **_FORWARD)
            for whole, x in zip(rows, after[rule.hidden :], strict=False)
        ]

    last, rows = lax.fori_loop(0, count, step, ((zero,) * rule.parts, blanks))
    return [*rows, *last[rule.whole :]]


def in_sequence(*inputs: Array, rule: Rule) -> Sequence[Array]:
    return _loop(dict(enumerate(inputs)), rule._replace(over=None), common_shape(inputs))


def in_kernel(*inputs: Array, rule: Rule) -> Sequence[Array]:
    """The loop, marked as XLA marks the tiny loops that it compiles whole.

    Otherwise each operation on each row is dispatched separately, at several times the cost of
    its arithmetic. XLA fails on a marked call that has an unused argument, holds a large constant,
    or ends with an operation large enough to be split among threads; so the call holds the bare
    loop, and a barrier keeps constants out.
    """
    used, shape = rule.reads(rule.apply, inputs[0].dtype)[rule.parts :], common_shape(inputs)
    # An innermost axis of one would keep the next from being vectorised.
    single = tuple(k for k in range(rule.axis + 1, len(shape)) if shape[k] == 1)
    read = {k: x.squeeze(single) for k, x in enumerate(inputs) if used[k]}
    shape = tuple(size for k, size in enumerate(shape) if k not in single)
    if math.prod(rule.row(shape)) < _WIDE_ROW:
        rule = rule._replace(over=None)
    first, *rest = _loop(lax.optimization_barrier(read), rule, shape)
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return [jnp.expand_dims(x, single) for x in (first, *rest)]
