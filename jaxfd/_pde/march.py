"""The one loop over time."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jaxfd._numerics.grids import Field
from jaxfd._numerics.loops import if_any
from jaxfd._pde.timeline import Block, Timeline

Values: TypeAlias = PyTree[Float[Array, "nodes ... lanes"]]
"""The unknown: one field, or several that are marched together."""

Record = Callable[[Block, Field, Values], PyTree]
"""From a block, its nodes, and the values at its start and after each step, to what is kept."""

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
    """A linear parabolic equation with an obstacle, and events that transform its solution."""

    @property
    def timeline(self) -> Timeline: ...

    def start(self) -> tuple[Field, Values]:
        """The nodes and values to march from."""

    def event(self, block: Block, nodes: Field, values: Values) -> tuple[Field, Values]:
        """The nodes and values after the event that opens `block`."""

    def spacing(self, nodes: Field, interval: Array) -> PyTree:
        """The geometry that operators on `nodes` need during an interval."""

    def equations(self, block: Block, nodes: Field, spacing: PyTree) -> Equations: ...


class State(NamedTuple):
    """The values now and a step ago, and the `spacing` if that is dear to work out."""

    nodes: Field
    values: Values
    previous: Values
    spacing: PyTree = None


def _recomputed(body: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """A loop body whose inner values reverse mode works out again instead of storing."""
    return jax.checkpoint(body, prevent_cse=False)


def _enter(problem: Problem, block: Block, state: State) -> State:
    happens = block.opens & (block.interval > 0)

    def apply(before: tuple[Field, Values, PyTree]) -> tuple[Field, Values, PyTree]:
        after = problem.event(block, *before[:2])
        nodes, values = jax.tree.map(functools.partial(jnp.where, happens), after, before[:2])
        return nodes, values, before[2] and problem.spacing(nodes, block.interval)

    nodes, values, spacing = if_any(happens, apply, (state.nodes, state.values, state.spacing))
    return State(nodes, values, state.previous, spacing)


def _advance(problem: Problem, block: Block, state: State, spacing: PyTree) -> tuple[State, Values]:
    """Take one block's steps; also return the values after each."""
    data, scheme = problem.equations(block, state.nodes, spacing)

    def step(history: tuple[Values, Values], row: PyTree) -> tuple[tuple, Values]:
        values = scheme(row).advance(*history)
        return (values, history[0]), values

    # A step writes over the older values, so two in a row leave each array where it was.
    first = jax.tree.leaves(state.values)[0]
    paired = first.ndim == 2 and first.shape[-1] >= _MANY_LANES
    body = step if len(block.times) <= _FEW_STEPS + 2 else _recomputed(step)
    history, path = lax.scan(body, state[1:3], data, unroll=1 + paired)
    return state._replace(values=history[0], previous=history[1]), path


def march(problem: Problem, steps: int, record: Record | None = None) -> tuple[State, PyTree]:
    """The final state after `steps` steps in each block, and any records, stacked by block.

    A block that no lane needs is skipped, and its record is all zeros.
    """
    totals, blocks = jnp.cumsum(problem.timeline.blocks, axis=0), problem.timeline.most_blocks
    length = totals[-1]
    nodes, values = problem.start()
    # Only an event moves the nodes.
    opening = problem.spacing(nodes, jnp.zeros_like(length))
    unchanging = opening if len(problem.timeline.blocks) == 1 else None
    # A geometry no larger than the values is as quickly worked out again as carried along.
    dense = any(jnp.ndim(x) == 3 and x.shape[1] == len(nodes) for x in jax.tree.leaves(opening))

    def work(index: Array, state: State) -> tuple[State, PyTree]:
        block = problem.timeline.block(index, steps, totals)
        entered = state if unchanging else _enter(problem, block, state)
        spacing = unchanging or entered.spacing or problem.spacing(entered.nodes, block.interval)
        state, path = _advance(problem, block, entered, spacing)
        if record is None:
            return state, None
        path = jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest]), entered.values, path)
        return state, record(block, state.nodes, path)

    first = State(nodes, values, values, opening if dense and not unchanging else None)
    if record is not None:
        recorded = jax.jit(_recomputed(work))
        blank = jax.tree.map(jnp.zeros_like, recorded.eval_shape(jnp.arange(1)[0], first)[1])

        def record_if_needed(state: State, index: Array) -> tuple[State, PyTree]:
            return if_any(index < length, lambda kept: recorded(index, kept[0]), (state, blank))

        return lax.scan(record_if_needed, first, jnp.arange(blocks))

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
