"""From a description to its solution, on a fine grid and on one half as fine."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxfd._description.events import events_of
from jaxfd._description.process import Process
from jaxfd._inputs.records import Struct, static
from jaxfd._methods.finite_difference.claim import Claim, state_grid
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.layout import lay_out
from jaxfd._methods.finite_difference.observed_claim import ObservedClaim
from jaxfd._methods.finite_difference.outline import Outline, Timetable
from jaxfd._methods.finite_difference.problem import Fields, Nodes, PricingProblem
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.resets import ResetProblem
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS, Plan, Size
from jaxfd._methods.lowering import Description
from jaxfd._pde.meshers.state_grid import StateGrid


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
    return (Claim if terms.observable is None else ObservedClaim).of(terms, spot, states, plan)


def assemble(posed: Posed) -> PricingProblem:
    outline, timetable = outlined(posed)
    grid = lay_out(outline, timetable, posed.description.process)
    parts = claim_on(grid, posed), grid, timetable.events
    return ResetProblem(*parts).with_totals() if posed.size.resets else PricingProblem(*parts)


class Grids(NamedTuple):
    """Grids on so many `levels`, each half as fine as the last.

    Attributes:
        folded: Whether the coarser ones keep the shapes of the finest, and are marched by its code.
            That halves the time to compile, and adds a fifth to the march.
    """

    levels: int
    folded: bool = False

    @staticmethod
    def of(plan: Plan, lanes: int, extrapolate: bool) -> "Grids":
        """Folding suits one option on a line, which takes far longer to compile than to run."""
        return Grids(1 + extrapolate, extrapolate and plan.axes.is_a_line and lanes == 1)

    def each(
        self, problem: PricingProblem, work: Callable[..., Any], *found: Any, at_once: bool = False
    ) -> Any:
        """`work(problem, steps, ...)` on each grid, given its share of what was `found` before.

        The results are in a list; or if folded, stacked. Those can be worked out `at_once`.
        """
        factors = [2**level for level in range(self.levels)]
        if not self.folded:
            shares = zip(factors, *found, strict=True)
            return [work(problem.coarser(x), BLOCK_STEPS // x, *own) for x, *own in shares]

        def on_grid(share: tuple) -> Any:
            folded = problem._with(grid=problem.grid.folded(share[0]))
            return work(folded, BLOCK_STEPS, *share[1:])

        over = jax.vmap(on_grid) if at_once else functools.partial(lax.map, on_grid)
        return over((np.array(factors), *found))

    def listed(self, found: Any) -> list:
        """What `each` has given, in a list."""
        if not self.folded:
            return found
        return [jax.tree.map(itemgetter(level), found) for level in range(self.levels)]

    def solved(self, problem: PricingProblem) -> "Marched":
        """Within one program."""
        return Marched(problem, self.each(problem, lambda x, steps: x.marched(steps)[:2]), self)


class Marched(Struct):
    """A problem, with today's nodes and unknowns as `each` of its `grids` has `found` them."""

    problem: PricingProblem
    found: Any
    grids: Grids = static(None)

    def read(self, today: Process, gain: bool = False) -> list[Expansion]:
        """From each grid, as `PricingProblem.read`."""

        def read(problem: PricingProblem, _: int, own: tuple[Nodes, Fields]) -> Expansion:
            return problem.read(*own, today, gain)

        return self.grids.listed(self.grids.each(self.problem, read, self.found, at_once=True))

    def truncation(self, today: Process, notional: Array) -> Array:
        level = 0 if self.grids.folded else 1
        nodes, parts = lax.stop_gradient(self.grids.listed(self.found)[level])
        lost = self.problem.coarser(2**level).truncation(nodes, parts, today, notional)
        return lax.stop_gradient(lost)
