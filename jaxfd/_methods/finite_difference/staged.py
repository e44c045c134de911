"""One concrete option, solved by small programs that other contracts and other verbs share.

Laying out the grid and marching between events know nothing of the contract, and are most of what
there is to compile. The loop over events runs here, in Python.
"""

import functools
import itertools
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._description.events import Events
from jaxfd._description.process import Process
from jaxfd._description.terms import Terms
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.layout import lay_out
from jaxfd._methods.finite_difference.outline import Outline, Timetable
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, Axes
from jaxfd._methods.finite_difference.solver import Grids, Posed, claim_on, outlined
from jaxfd._pde.march import march_between
from jaxfd._runtime.padding import rounded_up
from jaxfd._runtime.programs import program
from jaxfd._runtime.stages import Packed, run_stage

Chunk = tuple[Any, Any, tuple]
"""The structure of the inputs, the method, and the inputs' leaves."""

# A timetable has room for so many events beside those of the market and the model.
_ROOM = 32

_stage = functools.partial(program, one_core=True, lightly=True)


def gains_from_stages(terms: Terms, axes: Axes) -> bool:
    """Whether a second contract's quicker start is worth a call from Python at each date.

    It is not for a long schedule. Nor is it for a bare payoff on several axes or with jumps, whose
    grid other contracts rarely share.
    """
    schedules = terms.dates, terms.exercise_times, terms.barriers and terms.barriers.times
    long = any(x is not None and np.shape(x)[-1] > _ROOM for x in schedules)
    return not (long or axes.other_assets or (axes.fill_lanes and terms.path_independent))


def _posed(chunk: Chunk) -> Posed:
    structure, method, values = chunk
    return method._posed(*structure.unflatten(values)[:3])


@_stage("a contract's dates", unoptimised=True)
def _outline(chunk: Chunk) -> tuple[Outline, Process, tuple[Timetable, int]]:
    posed = _posed(chunk)
    (outline, timetable), process = outlined(posed), posed.description.process
    schedules = [process.asset.break_times, *jax.tree.leaves(process.asset.market.dividends)[1:]]
    return outline, process, (timetable, _ROOM + sum(x.shape[-1] for x in schedules))


@_stage("the layout of a grid")
def _layout(outline: Outline, timetable: Timetable, process: Process) -> tuple[Grid]:
    return (lay_out(outline, timetable, process),)


@_stage("a contract's payoff")
def _start(grids: Grids, chunk: Chunk, grid: Grid) -> tuple[Claim, Claim, Any]:
    problem = PricingProblem(claim := claim_on(grid, _posed(chunk)), grid, None)
    return claim, claim.between_events(), grids.each(problem, lambda x, _: x.at_expiry())


@_stage("a contract's events")
def _event(
    grids: Grids, claim: Claim, grid: Grid, events: Events, found: Any, span: Array
) -> tuple[Any]:
    def undo(problem: PricingProblem, _: int, after: tuple[Nodes, Fields]) -> tuple[Nodes, Fields]:
        return problem.before_event(span[:1], *after)

    return (grids.each(PricingProblem(claim, grid, events), undo, found),)


@_stage("the march")
def _march(grids: Grids, claim: Claim, grid: Grid, found: Any, span: Array) -> tuple[Any]:
    def advance(problem: PricingProblem, steps: int, after: tuple) -> tuple[Nodes, Fields]:
        nodes, parts = after
        return nodes, march_between(problem, steps, problem.spaced(nodes, span[:1]), parts, span)

    problem = PricingProblem(claim, grid, None)
    if not grids.folded:
        return (grids.each(problem, advance, found),)
    # This program is shared, and so is worth compiling for each grid's own shape.
    nodes, parts = found
    for level in range(grids.levels):
        own = level, grid.axis.unrepeated(2**level)
        problem_on, steps = problem.coarser(2**level), BLOCK_STEPS >> level
        after = advance(problem_on, steps, jax.tree.map(itemgetter(own), found))[1]
        parts = tuple(whole.at[own].set(x) for whole, x in zip(parts, after, strict=True))
    return ((nodes, parts),)


def _resized(timetable: Timetable, room: int) -> Timetable:
    """Cut or padded to a length that other contracts share."""
    times = timetable.events.times
    extra = rounded_up(np.count_nonzero(times), room, 4) - len(times)

    def resized(column: np.ndarray) -> np.ndarray:
        padding = np.zeros((max(extra, 0), 1), column.dtype)
        return np.concatenate([column[: len(column) + extra], padding])

    return jax.tree.map(resized, timetable)


def solved_in_stages(chunk: Packed, grids: Grids) -> list[Packed]:
    """The claim, the grid, and today's nodes and unknowns on each of the `grids`."""
    outline, process, dates = run_stage(_outline, chunk)
    timetable, room = dates.unpacked()
    events, exercisable = _resized(timetable, int(room))
    general = Timetable(events._replace(applies=None, watches=None, acts=None), exercisable)
    (grid,), each = run_stage(_layout, outline, Packed.of(general), process), Packed.of(grids)
    claim, between, found = run_stage(_start, each, chunk, grid)
    stops = [] if events.acts is None else 1 + np.flatnonzero(events.acts)
    table, span_form = Packed.of(events), Packed.of(np.zeros(2, int)).form
    for first, last in itertools.pairwise([0, *stops, len(exercisable)]):
        span = Packed(span_form, [np.array([first, last], int)])
        if first > 0:
            (found,) = run_stage(_event, each, claim, grid, table, found, span)
        (found,) = run_stage(_march, each, between, grid, found, span)
    return [claim, grid, found]
