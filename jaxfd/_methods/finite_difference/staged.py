"""One concrete option, solved by small programs that other contracts and other verbs share.

Laying out the grid and marching between events know nothing of the contract, and are most of what
there is to compile. The loop over events runs here, in Python.
"""

import functools
import itertools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfd._description.events import Events
from jaxfd._description.process import Process
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.layout import lay_out
from jaxfd._methods.finite_difference.outline import Outline, Timetable
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.finite_difference.solver import Marched, Posed, claim_on, outlined
from jaxfd._pde.march import march_between
from jaxfd._runtime.padding import rounded_up
from jaxfd._runtime.programs import program
from jaxfd._runtime.stages import Packed, run_stage

Chunk = tuple[Any, Any, tuple]
"""The structure of the inputs, the method, and the inputs' leaves."""

# A timetable has room for so many events beside those of the market and the model.
_ROOM = 32

_stage = functools.partial(program, one_core=True)


def _posed(chunk: Chunk) -> Posed:
    structure, method, values = chunk
    return method._posed(*structure.unflatten(values)[:3])


def _coarsened(claim: Claim, grid: Grid, events: Any, factor: Array | int) -> tuple[Any, int]:
    """The problem, and its steps in a block. It is folded if the `factor` is an array."""
    if isinstance(factor, int):
        return PricingProblem(claim, grid, events).coarser(factor), BLOCK_STEPS // factor
    return PricingProblem(claim, grid.folded(factor), events), BLOCK_STEPS


@_stage("a contract's dates")
def _outline(chunk: Chunk) -> tuple[Outline, Process, tuple[Timetable, int]]:
    posed = _posed(chunk)
    (outline, timetable), process = outlined(posed), posed.description.process
    schedules = [process.asset.break_times, *jax.tree.leaves(process.asset.market.dividends)[1:]]
    return outline, process, (timetable, _ROOM + sum(x.shape[-1] for x in schedules))


@_stage("the layout of a grid")
def _layout(outline: Outline, timetable: Timetable, process: Process) -> tuple[Grid]:
    return (lay_out(outline, timetable, process),)


@_stage("a contract's payoff")
def _start(chunk: Chunk, grid: Grid, factor: Array | int) -> tuple[Claim, Claim, Nodes, Fields]:
    claim = claim_on(grid, _posed(chunk))
    nodes, parts = _coarsened(claim, grid, None, factor)[0].at_expiry()
    return claim, claim.between_events(), nodes, parts


@_stage("a contract's events")
def _event(
    claim: Claim, grid: Grid, events: Events, factor: Any, nodes: Nodes, parts: Fields, span: Array
) -> tuple[Nodes, Fields]:
    return _coarsened(claim, grid, events, factor)[0].before_event(span[:1], nodes, parts)


@_stage("the march")
def _march(
    claim: Claim, grid: Grid, factor: Array | int, nodes: Nodes, parts: Fields, span: Array
) -> tuple[Fields]:
    problem, steps = _coarsened(claim, grid, None, factor)
    return (march_between(problem, steps, problem.spaced(nodes, span[:1]), parts, span),)


def _resized(timetable: Timetable, room: int) -> Timetable:
    """Cut or padded to a length that other contracts share."""
    times = timetable.events.times
    extra = rounded_up(np.count_nonzero(times), room, 4) - len(times)

    def resized(column: np.ndarray) -> np.ndarray:
        padding = np.zeros((max(extra, 0), 1), column.dtype)
        return np.concatenate([column[: len(column) + extra], padding])

    return jax.tree.map(resized, timetable)


def solved_in_stages(chunk: Packed, levels: int, folded: bool) -> list[Packed]:
    """The arguments of `gathered`, for so many grids."""
    outline, process, dates = run_stage(_outline, chunk)
    timetable, room = dates.unpacked()
    events, exercisable = _resized(timetable, int(room))
    general = Timetable(events._replace(applies=None, watches=None, acts=None), exercisable)
    (grid,), table = run_stage(_layout, outline, Packed.of(general), process), Packed.of(events)
    stops = [] if events.acts is None else 1 + np.flatnonzero(events.acts)
    spans = [np.array(x) for x in itertools.pairwise([0, *stops, len(exercisable)])]
    span_form, found = Packed.of(spans[0]).form, []
    for level in range(levels):
        factor = Packed.of(np.array(2**level) if folded else 2**level)
        claim, between, nodes, parts = run_stage(_start, chunk, grid, factor)
        for k, span in enumerate(Packed(span_form, [x]) for x in spans):
            if k > 0:
                nodes, parts = run_stage(_event, claim, grid, table, factor, nodes, parts, span)
            (parts,) = run_stage(_march, between, grid, factor, nodes, parts, span)
        found += [nodes, parts]
    return [claim, grid, *found]


def gathered(claim: Claim, grid: Grid, *found: Any) -> Marched:
    return Marched(
        PricingProblem(claim, grid, None), list(zip(found[::2], found[1::2], strict=True))
    )
