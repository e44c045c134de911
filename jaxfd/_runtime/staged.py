"""A traced batch: run as a plain call is, now or when the program runs, or else as traced code."""

import functools
from typing import Any

import jax
import numpy as np

from jaxfd._compat import called_back, inline_device
from jaxfd._numerics.arrays import under_trace
from jaxfd._numerics.backend import on_accelerator
from jaxfd._runtime import executables, plain, threads, traced
from jaxfd._runtime.batch import Batch, Task
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.worker import Worker


def _plainly(task: Task, worker: Worker, layout: tuple, inputs: tuple, shapes: Any) -> Any:
    """Options that are not wanted get zeros, since a NaN would spoil any derivative it met."""
    (structure, per_option), (values, selection) = layout, inputs
    if not len(order := selection.in_order(np)[: selection.size()]):
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

    def placed(results: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(selection.rows), *results.shape[1:]), results.dtype)
        whole[order] = results
        return whole

    batch = Batch((len(values[0]),), structure, values, per_option, True)
    return jax.tree.map(placed, plain.run(task, worker, batch, selection.rows[order], None, False))


def run(
    worker: Worker, axes: tuple[str, ...], task: Task, batch: Batch, selection: Selection
) -> Any:
    """The results for the options of `selection.rows`, shared among the devices along `axes`."""
    layout, inputs = (batch.structure, batch.per_option), (batch.values, selection)
    # Inside the derivative rule of a plain `grad`, the values turn out to be known.
    if not under_trace(inputs, worker) and selection.wanted is None:
        return _plainly(task, worker, layout, jax.device_get(inputs), None)

    def inside(inputs: tuple) -> Any:
        return traced.run(task, *layout, axes, worker, *inputs)

    # XLA would run the chunks one after another, on one core.
    many = len(selection.rows) >= 2 * worker.chunks()[1] and not (axes or on_accelerator())
    movable = many and executables.is_sealed(task, batch.structure, worker)
    if movable and executables.device() == inline_device():
        outside = functools.partial(_plainly, task, worker, layout)
        if (carried := threads.portable(outside)) is not None:
            return called_back(inside, carried, inputs)
    return inside(inputs)
