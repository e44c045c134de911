"""Schedules, curves and surfaces padded to a few lengths, so that a new one compiles nothing.

Padding is added at the end, where no price feels it. So a slope in a padded array becomes the slope
in the original by being cut back to its shape.
"""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import NEVER, Padding, leaves
from jaxfd._numerics.arrays import is_traced
from jaxfd._runtime.names import is_ours

T = TypeVar("T")

# Beyond this length, the work that padding adds outweighs a compilation.
_LONGEST = 1024


def rounded_up(count: int, least: int, growth: int = 2) -> int:
    """The first of `least`, `least * growth`, `least * growth**2` and so on that holds `count`."""
    while least < count:
        least *= growth
    return least


def padded_rows(count: int) -> np.ndarray:
    """The rows of a batch that is compiled whole, and then some of them again."""
    return np.arange(rounded_up(count, 128)) % count


def _padded(value: np.ndarray, padding: Padding, axis: int, sparing: bool) -> np.ndarray:
    count = value.shape[axis]
    if padding is Padding.ZEROS:
        length = rounded_up(count, 8 if sparing else 32, 4)
    else:
        length = rounded_up(count, 16)
    if count == 0 or length > _LONGEST:
        return value
    if padding is Padding.ZEROS:
        whole = np.zeros((*value.shape[:-1], length), value.dtype)
        whole[..., :count] = value
        return whole
    whole = value.take(np.minimum(np.arange(length), count - 1), axis)
    if padding is not Padding.LAST:
        first = count - (padding is Padding.ENDS)
        whole[..., first:] = NEVER * np.arange(first + 1, length + 1)
    return whole


@functools.lru_cache(256)
def _paddings(structure: Any) -> list[tuple[int, Padding, int]]:
    """For each leaf that is padded: its position, how, and along which axis."""
    described = leaves(jax.tree.unflatten(structure, [np.zeros(())] * structure.num_leaves))
    return [(k, x.padding, -1 if x.axes else 0) for k, x in enumerate(described) if x.padding]


def padded_leaves(
    structure: Any, values: Sequence[Numbers], ours: bool, sparing: bool, foreign: int = 0
) -> tuple[Numbers, ...]:
    """The leaves of a concrete pytree, padded as their fields declare.

    Unless all the code that will see them is `ours`, only schedules are. A user's may well read a
    curve's last node, or hold an array as long as a surface's times. `sparing` padding is likewise
    of schedules alone, and to shorter lengths. So is that of the first `foreign` leaves, which a
    user's class holds.
    """
    values = list(values)
    for position, padding, axis in _paddings(structure):
        if (ours and not sparing and position >= foreign) or padding is Padding.ZEROS:
            values[position] = _padded(np.asarray(values[position]), padding, axis, sparing)
    return tuple(values)


def padded(inputs: T, worker: Any = None, sparing: bool = False) -> T:
    """Inputs with the same prices, for `worker` or one of ours. Traced ones stay as they are."""
    values, structure = jax.tree.flatten(inputs)
    if is_traced(values):
        return inputs
    ours = is_ours(structure, jax.tree.structure(worker))
    return jax.tree.unflatten(structure, padded_leaves(structure, values, ours, sparing))


def trimmed(slopes: T, like: Any) -> T:
    """The slopes in `like`, from those in `padded(like)`."""
    return jax.tree.map(lambda slope, x: slope[tuple(map(slice, np.shape(x)))], slopes, like)
