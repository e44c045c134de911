"""A recurrence as one GPU kernel, in which each thread takes one lane through all the rows.

No kernel is trusted unseen. When a program first needs one, it is run on a small problem beside
the plain loop. If it fails or differs, the program uses prefix scans instead.
"""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd import _compat
from jaxfd._numerics import backend
from jaxfd._numerics.prefix_scans import in_parallel
from jaxfd._numerics.recurrence_spec import Recurrence, common_shape
from jaxfd._numerics.row_loops import by_scan

# A thread takes its rows in turn, so a few lanes of more rows than this go by prefix scans.
_MOST_ROWS = 1024
_TRIAL_ROWS, _TRIAL_LANES = 6, 2 * _compat.THREADS

_Launcher = Callable[..., Sequence[Array]]
_Varies = tuple[tuple[bool, bool], ...]
"""For each input, whether it varies from row to row, and from lane to lane."""


def _sweep(rule: Recurrence, rows: int, lanes: Any, *references: Any) -> None:
    """The kernel's body. Each array has a row for each node, or one; and all lanes, or one."""
    inputs, results = (
        references[: rule.structure.num_leaves],
        references[rule.structure.num_leaves :],
    )
    stored = rule.whole - rule.hidden

    def read(array: Any, row: Array | int) -> Array:
        return array[row, lanes if array.shape[1] > 1 else 0]

    steady = {k: read(x, 0) for k, x in enumerate(inputs) if x.shape[0] == 1}

    def step(done: Array, before: tuple) -> tuple:
        row = rows - 1 - done if rule.reverse else done
        at = (steady[k] if k in steady else read(x, row) for k, x in enumerate(inputs))
        after = rule.apply(*before, *at)
        for result, x in zip(results[:stored], after[rule.hidden :], strict=False):
            result[row, lanes] = x
        return tuple(after)

    # Zeros that are laid out among the threads as a row is. What that row holds does not matter.
    unset = results[0][0, lanes]
    zero = jnp.where(unset > 0, *[jnp.zeros_like(unset)] * 2)
    last = lax.fori_loop(np.int32(0), np.int32(rows), step, (zero,) * rule.parts)
    for result, x in zip(results[stored:], last[rule.whole :], strict=True):
        result[0, lanes] = x


def _varies(x: Array, axis: int) -> tuple[bool, bool]:
    return x.shape[axis] > 1, x.size > x.shape[axis]


def _by_kernel(launch: _Launcher, *inputs: Array, rule: Recurrence) -> Sequence[Array]:
    """Lay the inputs out as rows of whole blocks of lanes, and sweep them."""
    shape = list(common_shape(inputs))
    rows = shape.pop(rule.axis)
    lanes = math.prod(shape)
    padding = -lanes % _compat.THREADS

    def as_rows(x: Array) -> Array:
        x = jnp.moveaxis(x, rule.axis, 0)
        if x.size == len(x):
            return x.reshape(-1, 1)
        x = jnp.broadcast_to(x, (len(x), *shape)).reshape(-1, lanes)
        return jnp.pad(x, [(0, 0), (0, padding)], constant_values=1.0)

    heights = [rows] * (rule.whole - rule.hidden) + [1] * rule.tallies
    blanks = [jax.ShapeDtypeStruct((n, lanes + padding), inputs[0].dtype) for n in heights]
    results = launch(functools.partial(_sweep, rule, rows), [*map(as_rows, inputs)], blanks)
    return [jnp.moveaxis(x[:, :lanes].reshape(-1, *shape), 0, rule.axis) for x in results]


def _trial(launch: _Launcher, rule: Recurrence, varies: _Varies, dtype: np.dtype) -> None:
    """Raise unless the kernel gives what the plain loop does."""
    random = np.random.default_rng(0)
    shapes = np.where(varies, (_TRIAL_ROWS, _TRIAL_LANES), 1)
    inputs = [random.uniform(0.1, 0.9, shape).astype(dtype) for shape in shapes]
    kernel = jax.jit(functools.partial(_by_kernel, launch, rule=rule))
    plain, tolerance = jax.jit(functools.partial(by_scan, rule=rule)), np.finfo(dtype).eps ** 0.5
    platform = "cuda" if launch is _compat.over_lanes else "cpu"
    with jax.enable_x64(dtype == np.float64):
        if platform == "cuda" and backend.AS_ACCELERATOR:
            # There is no GPU, and code for one is made only to be looked at.
            kernel.trace(*inputs).lower(lowering_platforms=("cuda",))
            return
        with jax.default_device(jax.local_devices(backend=platform)[0]):
            for found, expected in zip(kernel(*inputs), plain(*inputs), strict=True):
                np.testing.assert_allclose(found, expected, tolerance, tolerance)


@functools.cache
def _is_sound(launch: _Launcher, rule: Recurrence, varies: _Varies, dtype: np.dtype) -> bool:
    try:
        _compat.outside_any_trace(lambda: _trial(launch, rule, varies, dtype))
    except Exception as error:
        _say_once(type(error).__name__)
        logging.getLogger("jaxfd").debug("the kernel of %s failed: %s", rule.step.__name__, error)
        return False
    return True


@functools.cache
def _say_once(cause: str) -> None:
    message = "jaxfd's sweep kernel failed its trial here (%s), so slower prefix scans are used"
    logging.getLogger("jaxfd").warning(message, cause)


def by_kernel(launch: _Launcher, *inputs: Array, rule: Recurrence) -> Sequence[Array]:
    """The recurrence by a kernel that `launch` runs, if that is sound and suits its shape."""
    shape = common_shape(inputs)
    rows, varies = shape[rule.axis], tuple(_varies(x, rule.axis) for x in inputs)
    suits = rows <= max(_MOST_ROWS, math.prod(shape) // rows) and _compat.has_pallas()
    if suits and _is_sound(launch, rule._replace(axis=0, over=None), varies, inputs[0].dtype):
        return _by_kernel(launch, *inputs, rule=rule)
    return in_parallel(*inputs, rule=rule)
