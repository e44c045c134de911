"""Slopes of any order: the first from the backward pass, and the rest as differences of those.

A second derivative of a sample would miss every kink, whether of a payoff, of a worst-of or of a
choice. Differences along the same paths do not.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import leaves
from jaxfd._methods.simulation.estimate import SampleEstimate, Settings, estimated, layout_of
from jaxfd._methods.simulation.layout import PathLayout
from jaxfd._methods.simulation.problem import SimulatedOption
from jaxfd._numerics.arrays import namespace, under_trace
from jaxfd._numerics.known_slopes import differences, with_known_slopes

Given = tuple[SimulatedOption, Numbers]
"""A problem and a seed."""

_FIGURES = len(SampleEstimate._fields)


def _bumps(found: SampleEstimate, problem: SimulatedOption, moving: Sequence[int]) -> list[Any]:
    """For the leaves at `moving`. A date cannot be bumped, since it might pass another."""
    xp, described, contract = namespace(found, problem), leaves(tuple(problem)), problem.contract
    undated = contract.observations() is None and contract.exercise_times is None

    def of(leaf: Any) -> Any:
        ones = np.ones(np.shape(leaf.value))
        if leaf.rule.coded:
            return 0 * ones
        if leaf.name == "delay" or (leaf.name.endswith("expiry") and undated):
            return found.delay * ones
        if leaf.name.endswith(("expiry", "times", "dates", "window")):
            return np.nan * ones
        size = xp.where(leaf.value == 0, 0.5, abs(leaf.value))
        return found.bump * xp.where(size < np.inf, size, 0.0)

    return [of(described[k]) for k in moving]


def _in_a_row(
    settings: Settings, layout: PathLayout, moving: tuple[int, ...], given: Given
) -> Array:
    """The fields of the `SampleEstimate`, and then the price's slopes in the leaves at `moving`."""
    figures: Any
    if layout.differenced and moving:
        figures = row_of(settings, layout, (), given)
        slopes = [x[0] for x in bumped(settings, layout, (), moving, given, figures)]
    else:
        figures, slopes = estimated(settings, layout, moving, *given)
    xp = namespace(figures, slopes)
    return xp.concatenate([xp.asarray(x, float).ravel() for x in (*figures, *slopes)])


def bumped(
    settings: Settings,
    layout: PathLayout,
    inner: tuple[int, ...],
    moving: tuple[int, ...],
    given: Given,
    row: Array,
) -> list[Array]:
    """The slopes of a `row` in the leaves at `moving`. Every bump meets the same paths."""
    held = settings._replace(layout=layout, with_bias=False)
    bumps = _bumps(SampleEstimate(*_held(row)[:_FIGURES]), _held(given[0]), moving)
    return differences(functools.partial(row_of, held, layout, inner), given, moving, bumps)


def _held(tree: Any) -> Any:
    return jax.lax.stop_gradient(tree) if under_trace(tree) else tree


def row_of(settings: Settings, layout: PathLayout, moving: tuple[int, ...], given: Given) -> Array:
    """`_in_a_row`, differentiable."""

    def find(outer: tuple[int, ...], given: Given) -> tuple[Array, list[Array]]:
        if not outer:
            return _in_a_row(settings, layout, moving, given), []
        row = row_of(settings, layout, moving, given)
        return row, bumped(settings, layout, moving, outer, given, row)

    return with_known_slopes(find, given)


def taken_apart(
    row: Array, moving: Sequence[int], given: Given
) -> tuple[SampleEstimate, list[Array]]:
    """The inverse of `_in_a_row`. Any further axes of the row come after each slope's own."""
    values, start, slopes = jax.tree.leaves(given), _FIGURES, []
    for shape in (np.shape(values[k]) for k in moving):
        slopes.append(
            row[start : (start := start + int(np.prod(shape)))].reshape(shape + row.shape[1:])
        )
    return SampleEstimate(*row[:_FIGURES]), slopes


def simulated(settings: Settings, given: Given) -> SampleEstimate:
    """Each field has an axis of one. Only the price has slopes."""

    def find(moving: tuple[int, ...], given: Given) -> tuple[Array, list[Array]]:
        row = row_of(settings, layout_of(settings, given[0]), moving, given)
        only_price = np.arange(_FIGURES) == 0
        slopes = taken_apart(row, moving, given)[1]
        xp = namespace(row)
        return row[:_FIGURES], [
            xp.where(only_price.reshape(-1, *[1] * x.ndim), x, 0) for x in slopes
        ]

    return SampleEstimate(*with_known_slopes(find, given)[:, None])
