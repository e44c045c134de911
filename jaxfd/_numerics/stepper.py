"""The time stepper. Arrays hold nodes on the first axis and independent problems on the last."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from .complementarity import solve_above
from .grids import Field, Stencils
from .half_line import Obstacle
from .lazy import Affine, Extrapolation, Lazy
from .loops import if_any
from .timeline import Block, Step, Timeline
from .tridiagonal import solve_free

# With fewer, saving copies is not worth compiling a step twice.
_MANY_LANES = 96


class Scheme(Protocol):
    """One step of a time scheme."""

    def advance(self, history: Extrapolation) -> Field:
        """The values after the step, from the last two."""


class Equation(NamedTuple):
    """What one step of BDF2 solves, in addition to the history that the stepper supplies.

    Attributes:
        operator: The operator, times the step's weight.
        obstacle: A lower bound on the solution, if there is one.
        two_sided: Lanes where contact with it may be detached from the first node, if any.
        held: Rows, empty in the operator, whose solution is the obstacle itself, if any.
    """

    operator: Stencils
    obstacle: Obstacle | None
    two_sided: Array | None
    held: Array | None

    def advance(self, history: Extrapolation) -> Field:
        return self.solve(history)

    def solve(self, rhs: Lazy) -> Field:
        if self.obstacle is None:
            return solve_free(self.operator, rhs)
        if self.held is not None:
            rhs = Affine(jnp.where(self.held, self.obstacle.height.value, rhs.value))
        return solve_above(self.operator, rhs, self.obstacle, self.two_sided)


class Problem(Protocol):
    """A linear parabolic equation with an obstacle, and events that transform its solution."""

    @property
    def timeline(self) -> Timeline: ...

    def start(self) -> tuple[Field, Field]:
        """The nodes and values to march from."""

    def event(self, block: Block, nodes: Field, values: Field) -> tuple[Field, Field]:
        """The nodes and values after the event that opens `block`."""

    def spacing(self, nodes: Field) -> Any:
        """The geometry that operators on `nodes` need."""

    def equations(
        self, block: Block, steps: Step, nodes: Field, spacing: Any
    ) -> tuple[Any, Callable[[Any], Scheme]]:
        """Data for each step, and the function from one step's data to its equation."""


class State(NamedTuple):
    nodes: Field
    values: Field
    previous: Field


def _recomputed(body: Callable[..., Any]) -> Callable[..., Any]:
    """A loop body whose inner values reverse mode works out again instead of storing."""
    return jax.checkpoint(body, prevent_cse=False)


def _enter(problem: Problem, block: Block, state: State) -> State:
    happens = block.opens & (block.interval > 0)

    def apply(before: tuple[Field, Field]) -> tuple[Field, Field]:
        after = problem.event(block, *before)
        return jax.tree.map(lambda new, old: jnp.where(happens, new, old), after, before)

    return State(*if_any(happens, apply, (state.nodes, state.values)), state.previous)


def _advance(problem: Problem, block: Block, state: State, spacing: Any) -> tuple[State, Array]:
    """Take one block's steps; also return the values after each."""
    steps = Step.along(block.times)
    data, equation = problem.equations(block, steps, state.nodes, spacing)

    def step(history: tuple[Field, Field], inputs: tuple[Step, Any]) -> tuple[tuple, Field]:
        now, before = history
        values = equation(inputs[1]).advance(Extrapolation(now, before, inputs[0].memory))
        return (values, now), values

    # A step writes over the older values, so two in a row leave each array where it was.
    paired = state.values.ndim == 2 and state.values.shape[-1] >= _MANY_LANES
    history, path = lax.scan(
        _recomputed(step), (state.values, state.previous), (steps, data), unroll=1 + paired
    )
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
    nodes, values = problem.start()
    # Only an event moves the nodes.
    unchanging = problem.spacing(nodes) if len(problem.timeline.blocks) == 1 else None

    def work(index: Array, state: State) -> tuple[State, Any]:
        block = problem.timeline.block(index, steps)
        entered = state if unchanging else _enter(problem, block, state)
        state, path = _advance(
            problem, block, entered, unchanging or problem.spacing(entered.nodes)
        )
        if record is None:
            return state, None
        return state, record(block, state.nodes, jnp.concatenate([entered.values[None], path]))

    first = State(nodes, values, values)
    if record is not None:
        return lax.scan(_recomputed(lambda state, k: work(k, state)), first, jnp.arange(blocks))

    def visit(state: State, index: Array) -> tuple[State, None]:
        return if_any(index < length, lambda state: work(index, state)[0], state), None

    def visit_all(state: State, group: Array) -> tuple[State, None]:
        return if_any(
            group[0] < length, lambda state: lax.scan(visit, state, group)[0], state
        ), None

    # Reverse mode keeps a state for each group and for each step of one group, so its memory
    # grows as the root of the steps.
    size = math.ceil(math.sqrt(blocks / steps))
    groups = jnp.arange(size * math.ceil(blocks / size)).reshape(-1, size)
    return lax.scan(_recomputed(visit_all), first, groups)
