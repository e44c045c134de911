"""The one loop over time."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jaxfd._numerics.backend import on_accelerator
from jaxfd._numerics.loops import if_any
from jaxfd._pde.timeline import Block, Timeline

Values: TypeAlias = PyTree[Float[Array, "nodes ... lanes"]]
"""The unknown: one field, or several that are marched together."""

Geometry: TypeAlias = PyTree
"""Whatever a problem's steps need that only an event changes, such as its nodes."""

Event = Callable[[Block, Geometry, Values], tuple[Geometry, Values]]
"""What any event that opens a block makes of the geometry and the values."""

Record = Callable[[Block, Geometry, Values], PyTree]
"""From a block, and the values at its start and after each step, to what is kept."""

# With fewer, saving copies is not worth compiling a step twice.
_MANY_LANES = 96
# Reverse mode keeps all that so many steps work out, and a state for each block up to this size.
_FEW_STEPS, _MOST_BYTES = 4, 2**27


class Scheme(Protocol):
    """One step in time."""

    def advance(self, now: Values, before: Values) -> Values:
        """The values after the step, from the last two."""


Equations = tuple[PyTree, Callable[[PyTree], Scheme]]
"""Data with a row for each step of a block, and the function from a row to its step."""


class Problem(Protocol):
    """A linear parabolic equation, perhaps with an obstacle."""

    @property
    def timeline(self) -> Timeline: ...

    def start(self) -> tuple[Geometry, Values]:
        """What to march from."""

    def equations(self, block: Block, geometry: Geometry) -> Equations: ...


class State(NamedTuple):
    """The values now and a step ago."""

    geometry: Geometry
    values: Values
    previous: Values


def _recomputed(body: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """A loop body whose inner values reverse mode works out again instead of storing."""
    return jax.checkpoint(body, prevent_cse=False)


def _advance(problem: Problem, block: Block, state: State) -> tuple[State, Values]:
    """Take one block's steps; also return the values after each."""
    data, scheme = problem.equations(block, state.geometry)

    def step(history: tuple[Values, Values], row: PyTree) -> tuple[tuple, Values]:
        values = scheme(row).advance(*history)
        return (values, history[0]), values

    # A step writes over the older values, so two in a row leave each array where it was.
    first = jax.tree.leaves(state.values)[0]
    paired = first.ndim == 2 and first.shape[-1] >= _MANY_LANES
    body = step if len(block.times) <= _FEW_STEPS + 2 else _recomputed(step)
    history, path = lax.scan(body, state[1:], data, unroll=1 + paired)
    return State(state.geometry, *history), path


def march_between(
    problem: Problem, steps: int, geometry: Geometry, values: Values, intervals: Array
) -> Values:
    """For one lane, the values after the first of two `intervals` and all up to the second.

    It has no reverse mode, but it needs no bound on the number of blocks.
    """
    totals = problem.timeline.totals()

    def work(index: Array, history: tuple[Values, Values]) -> tuple[Values, Values]:
        block = problem.timeline.block(index, steps, totals)
        return _advance(problem, block, State(geometry, *history))[0][1:]

    first, last = jnp.pad(totals[:, 0], (1, 0))[intervals]
    return lax.fori_loop(first, last, work, (values, values))[0]


def march(
    problem: Problem, steps: int, record: Record | None = None, event: Event | None = None
) -> tuple[State, PyTree]:
    """The final state after `steps` steps in each block, and any records, stacked by block.

    A block that no lane needs is skipped, and its record is all zeros.
    """
    totals, blocks = problem.timeline.totals(), problem.timeline.most_blocks
    length, (opening, values) = totals[-1], problem.start()

    def work(index: Array, state: State) -> tuple[State, PyTree]:
        block = problem.timeline.block(index, steps, totals)
        geometry, values = event(block, *state[:2]) if event else (opening, state.values)
        after, path = _advance(problem, block, State(geometry, values, state.previous))
        after = after._replace(geometry=geometry if event else None)
        if record is None:
            return after, None
        path = jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest]), values, path)
        return after, record(block, geometry, path)

    # With no events, the geometry stays out of the loop.
    first = State(opening if event else None, values, values)
    if record is not None:
        last, kept = _recording(work, first, length, blocks)
    elif on_accelerator() and (usual := problem.timeline.usual_blocks):
        last, kept = _with_few_waits(work, first, length, blocks, usual)
    else:
        last, kept = _looping(work, first, length, blocks)
    return last if event else last._replace(geometry=opening), kept


_Work = Callable[[Array, State], tuple[State, PyTree]]


def _recording(work: _Work, first: State, length: Array, blocks: int) -> tuple[State, PyTree]:
    recorded = jax.jit(_recomputed(work))
    blank = jax.tree.map(jnp.zeros_like, recorded.eval_shape(jnp.arange(1)[0], first)[1])

    def visit(state: State, index: Array) -> tuple[State, PyTree]:
        return if_any(index < length, lambda kept: recorded(index, kept[0]), (state, blank))

    return lax.scan(visit, first, jnp.arange(blocks))


def _with_few_waits(
    work: _Work, first: State, length: Array, blocks: int, usual: int
) -> tuple[State, None]:
    """Take the `usual` blocks, needed or not, and then ask once whether any lane has more."""

    def rest(state: State) -> State:
        left = length - usual, blocks - usual
        return _looping(lambda index, state: work(usual + index, state), state, *left)[0]

    state, _ = lax.scan(_recomputed(lambda x, index: work(index, x)), first, jnp.arange(usual))
    return if_any(length > usual, rest, state), None


def _looping(work: _Work, first: State, length: Array, blocks: int) -> tuple[State, None]:
    def visit(state: State, index: Array) -> tuple[State, None]:
        # Recomputing inside the branch spares a skipped block from filling in what it would keep.
        return if_any(index < length, _recomputed(lambda state: work(index, state)[0]), state), None

    if blocks * sum(jnp.size(x) * 8 for x in jax.tree.leaves(first)) <= _MOST_BYTES:
        return lax.scan(visit, first, jnp.arange(blocks))

    def visit_all(state: State, group: Array) -> tuple[State, None]:
        wanted = group[0] < length
        return if_any(wanted, lambda state: lax.scan(visit, state, group)[0], state), None

    # Otherwise it keeps a state for each group and for each block of one group, so its memory
    # grows as the root of the steps.
    size = math.ceil(math.sqrt(blocks))
    groups = jnp.arange(size * math.ceil(blocks / size)).reshape(-1, size)
    return lax.scan(_recomputed(visit_all), first, groups)
