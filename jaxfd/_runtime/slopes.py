"""Differentiating a batch whose results each depend on their own inputs alone.

One backward pass through a chunk gives each of its options' slopes. They are found as the chunk is
priced, so nothing is kept or worked out again for a later pass, and under a plain `grad` the chunks
run as those of a plain call do.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.derivatives import sparse_jvp
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import trimmed
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.work import Task

Runner = Callable[[Task, Batch, Selection], Any]
"""From a task, a batch, and a selection, to those options' results."""


def _with_slopes(
    task: Task, moving: tuple[int, ...], worker: Any, *inputs: Any
) -> tuple[Array, tuple[Array, ...]]:
    """A task's one result, and its slopes in the leaves at `moving`."""
    values, structure = jax.tree.flatten(inputs)

    def varied(*own: Array) -> Array:
        changed = dict(zip(moving, own, strict=True))
        leaves = [changed.get(k, x) for k, x in enumerate(values)]
        return task(worker, *jax.tree.unflatten(structure, leaves))

    results, pull = jax.vjp(varied, *(values[k] for k in moving))
    return results, pull(jnp.ones_like(results))


def option_by_option(run: Runner, task: Task, batch: Batch, selection: Selection) -> Array:
    """`run(task, batch, selection)`, for a task with one number for each option."""
    places = [k for k, value in enumerate(batch.values) if is_traced(value)]
    # A derivative rule may outlive this trace, so it must hold none of its tracers.
    bare = replace(
        batch,
        values=tuple(None if k in places else x for k, x in enumerate(batch.values)),
        valid=True,
    )

    def filled(traced: Sequence[Numbers]) -> Batch:
        given = dict(zip(places, traced, strict=True))
        return replace(bare, values=tuple(given.get(k, x) for k, x in enumerate(bare.values)))

    def plainly(traced: Sequence[Numbers], selection: Selection) -> Array:
        return jnp.asarray(run(task, filled(traced), selection))

    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
        pairs = zip(places, tangents[0], strict=True)
        dots = {k: dot for k, dot in pairs if not isinstance(dot, SymbolicZero)}
        if not dots or not all(bare.per_option[k] for k in dots):
            return sparse_jvp(lambda traced: plainly(traced, primals[1]), primals[:1], tangents[:1])
        label = f"the slopes of {task.label}"
        sloped = Task(_with_slopes, label, (task, tuple(dots)), reverse_mode=True)
        results, slopes = run(sloped, filled(primals[0]), primals[1])
        given = filled(primals[0]).values
        slopes = trimmed(slopes, tuple(given[k] for k in dots))
        changes = (
            slope * dot[primals[1].rows] for slope, dot in zip(slopes, dots.values(), strict=True)
        )
        return jnp.asarray(results), sum(x.sum(range(1, x.ndim)) for x in changes)

    differentiable = custom_jvp(plainly)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable([batch.values[k] for k in places], selection)
