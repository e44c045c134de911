"""The time stepper. Arrays hold nodes on the first axis and independent problems on the last."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from .complementarity import Obstacle, solve_above
from .grids import Field, Stencil
from .loops import if_any
from .timeline import Block, Step, Timeline


class Problem(Protocol):
    """A linear parabolic equation with an obstacle, and events that transform its solution."""

    @property
    def timeline(self) -> Timeline: ...

    def start(self) -> tuple[Field, Field]:
        """The nodes and values to march from."""

    def event(self, block: Block, nodes: Field, values: Field) -> tuple[Field, Field]:
        """The nodes and values after the event that opens `block`."""

    def equations(
        self, block: Block, steps: Step, nodes: Field
    ) -> tuple[Any, Callable[[Any], tuple[Stencil, Obstacle]]]:
        """Data for each step, and the function from one step's data to its operator and bound."""


class State(NamedTuple):
    nodes: Field
    values: Field
    previous: Field


def _enter(problem: Problem, block: Block, state: State) -> State:
    happens = block.opens & (block.interval > 0)

    def apply(before: tuple[Field, Field]) -> tuple[Field, Field]:
        after = problem.event(block, *before)
        return jax.tree.map(lambda new, old: jnp.where(happens, new, old), after, before)

    if len(problem.timeline.blocks) == 1:
        return state
    return State(*if_any(happens, apply, (state.nodes, state.values)), state.previous)


def _advance(problem: Problem, block: Block, state: State) -> tuple[State, Array]:
    """Take one block's steps; also return the values after each."""
    steps = Step.along(block.times)
    data, equation = problem.equations(block, steps, state.nodes)

    def step(history: tuple[Field, Field], inputs: tuple[Step, Any]) -> tuple[tuple, Field]:
        now, before = history
        operator, obstacle = equation(inputs[1])
        values = solve_above(operator, now + inputs[0].memory * (now - before), obstacle)
        return (values, now), values

    history, path = lax.scan(step, (state.values, state.previous), (steps, data))
    return State(state.nodes, *history), path


def march(
    problem: Problem,
    blocks: int,
    steps: int,
    record: Callable[[Block, Field, Array], Any] | None = None,
) -> tuple[State, Any]:
    """March `problem` through its timeline.

    Args:
        problem: What to solve.
        blocks: A bound on any lane's number of blocks. Those no lane needs are skipped.
        steps: Steps per block.
        record: Given a block, its nodes, and the values at its start and after each step,
            returns something to keep.

    Returns:
        The final state, and the records stacked by block.
    """
    length = problem.timeline.blocks.sum(0)

    def work(index: Array, state: State) -> tuple[State, Any]:
        block = problem.timeline.block(index, steps)
        entered = _enter(problem, block, state)
        state, path = _advance(problem, block, entered)
        if record is None:
            return state, None
        return state, record(block, state.nodes, jnp.concatenate([entered.values[None], path]))

    def visit(state: State, index: Array) -> tuple[State, Any]:
        if record is not None:
            return work(index, state)
        return if_any(index < length, lambda state: work(index, state)[0], state), None

    nodes, values = problem.start()
    # Reverse mode keeps one state per block and recomputes the steps within it.
    visit_again = jax.checkpoint(visit, prevent_cse=False)
    return lax.scan(visit_again, State(nodes, values, values), jnp.arange(blocks))
