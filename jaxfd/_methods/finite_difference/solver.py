"""From a description to its solution, on a fine grid and on one half as fine."""

from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxfd._description.events import events_of
from jaxfd._description.process import Process
from jaxfd._methods.finite_difference.claim import Claim, state_grid
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.layout import lay_out
from jaxfd._methods.finite_difference.outline import Outline, Timetable
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.resets import ResetProblem
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, Plan, Size
from jaxfd._methods.lowering import Description
from jaxfd._pde.meshers.state_grid import StateGrid

# From so many options in a chunk, the time to run matters more than the time to compile.
_MANY_LANES = 32


class Posed(NamedTuple):
    """Options that have not expired, and the grid that they are to be solved on."""

    description: Description
    size: Size
    plan: Plan


def outlined(posed: Posed) -> tuple[Outline, Timetable]:
    (terms, process), size, plan = posed
    if not plan.american:
        terms = terms._with(american=np.zeros(terms.expiry.shape, bool))
    events = events_of(terms, process.asset)
    outline = Outline.of(terms, process.asset.market.spot, events, size, plan.american)
    return outline, Timetable.of(terms, events)


def claim_on(grid: Grid, posed: Posed) -> Claim:
    (terms, process), size, plan = posed
    spot = process.asset.market.spot
    states = StateGrid() if size.resets else state_grid(terms, spot, grid.state_reach, size.state)
    return Claim.of(terms, spot, states, plan)


def assemble(posed: Posed) -> PricingProblem:
    outline, timetable = outlined(posed)
    grid = lay_out(outline, timetable, posed.description.process)
    parts = claim_on(grid, posed), grid, timetable.events
    return ResetProblem(*parts).with_totals() if posed.size.resets else PricingProblem(*parts)


class Marched(NamedTuple):
    """A problem, with today's nodes and unknowns on grids each half as fine as the last."""

    problem: PricingProblem
    grids: list[tuple[Nodes, Fields]]

    def _on(self, level: int) -> tuple[PricingProblem, Nodes, Fields]:
        found = self.grids[level]
        if level and found[1][0].shape == self.grids[0][1][0].shape:
            found = jax.tree.map(lambda x: self.problem.grid.axis.unfolded(x, 2**level), found)
        return self.problem.coarser(2**level), *found

    def read(self, today: Process, gain: bool = False) -> list[Expansion]:
        """From each grid, as `PricingProblem.read`."""
        each = map(self._on, range(len(self.grids)))
        return [problem.read(nodes, parts, today, gain) for problem, nodes, parts in each]

    def truncation(self, today: Process, notional: Array) -> Array:
        problem, nodes, parts = self._on(1)
        return lax.stop_gradient(problem.truncation(nodes, parts, today, notional))


def is_folded(plan: Plan, lanes: int) -> bool:
    """Whether the coarse grid is marched by the code of the fine one.

    That halves the time to compile, and adds a fifth to the march. It suits few options on a line.
    """
    return plan.axes.is_a_line and lanes < _MANY_LANES


def solved(problem: PricingProblem, levels: int, folded: bool) -> Marched:
    """On so many grids, within one program."""
    if levels == 1 or not folded:
        factors = [2**level for level in range(levels)]
        return Marched(problem, [problem.coarser(x).marched(BLOCK_STEPS // x)[:2] for x in factors])

    def on_grid(factor: Array) -> tuple[Nodes, Fields]:
        return problem._with(grid=problem.grid.folded(factor)).marched(BLOCK_STEPS)[:2]

    each = lax.map(on_grid, 2 ** np.arange(levels))
    return Marched(problem, [jax.tree.map(itemgetter(k), each) for k in range(levels)])
