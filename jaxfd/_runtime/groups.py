"""The fourth path: groups of options that share their other inputs, each by a single solve."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import plain, threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import padded
from jaxfd._runtime.programs import Program
from jaxfd._runtime.work import GroupWorker, Task

# Under tracing each solve is compiled apart, and an accelerator runs them one after another.
_MOST_SOLVES = 4


def _keys(batch: Batch, rows: np.ndarray) -> Iterator[np.ndarray]:
    """For each leaf beyond the first input's, what tells these rows' values of it apart.

    A traced value cannot be seen, so it is known by its place in the array that was given.
    """
    first = batch.structure.children()[0].num_leaves
    for value, shape in zip(batch.values[first:], batch.given_shapes[first:], strict=True):
        if math.prod(shape) > 1:
            places = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), batch.shape)
            yield (places.ravel() if is_traced(value) else value)[rows]


def _labels(key: np.ndarray) -> np.ndarray:
    """A number for each row, the same wherever the rows are equal."""
    key = np.ascontiguousarray(key.reshape(len(key), -1))
    if (key == key[0]).all():
        return np.zeros(len(key), int)
    whole = key if key.shape[1] == 1 else key.view(f"V{key.strides[0]}")
    return np.unique(whole[:, 0], return_inverse=True)[1]


def groups_of(worker: GroupWorker, batch: Batch, rows: np.ndarray) -> list[np.ndarray]:
    """The rows of each solve. Those with too few companions to make one worth while are in none."""
    inputs = batch.inputs()
    fewest, labels = worker.fewest(*inputs), np.zeros(len(rows), int)
    if len(rows) < fewest:
        return []
    for key in (*_keys(batch, rows), *(x[rows] for x in worker.in_common(*inputs))):
        labels = _labels(labels * len(rows) + _labels(key))
        if np.bincount(labels).max() < fewest:
            return []
    alike = np.split(rows[np.argsort(labels, stable=True)], np.cumsum(np.bincount(labels))[:-1])
    groups = [x for own in alike if len(own) >= fewest for x in worker.divided(own, *inputs)]
    groups = sorted((x for x in groups if len(x) >= fewest), key=len)
    limited = fewest > 1 and (on_accelerator() or under_trace(batch.values))
    return groups[::-1][: _MOST_SOLVES if limited else None]


def on_group(task: Task, worker: GroupWorker, *inputs: Any) -> Any:
    return task(worker, *inputs)


def run(task: Task, worker: GroupWorker, batch: Batch, index: np.ndarray | None) -> Any:
    """The results for the options at `index`, or for all. Each must be in one of `groups_of`."""
    index = np.arange(batch.size) if index is None else index
    groups, tracing = groups_of(worker, batch, np.sort(index)), under_trace(batch.values)
    program = Program(on_group, plain.label(task, worker, batch.structure), one_core=True)

    def solve(rows: np.ndarray) -> Any:
        lanes = next(x for x in worker.lanes if x >= len(rows))
        options, others = batch.take(np.resize(rows, lanes)), batch.take(rows[:1])
        prepared, *inputs = worker.prepared(options.inputs()[0], *others.inputs()[1:])
        return jax.tree.map(lambda x: x[: len(rows)], program(task, prepared, *padded(inputs)))

    results = threads.mapped(solve, groups, 1 if tracing or on_accelerator() else threads.cores())
    places = np.empty(batch.size, int)
    places[np.concatenate(groups)] = np.arange(len(index))
    xp = jnp if tracing else np
    return jax.tree.map(lambda *parts: xp.concatenate(parts)[places[index]], *results)
