"""The default grid as a sequence of nested grids, each twice as fine as the last.

A level is one march, so each size compiles once and no grid is solved twice.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, number
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.readout import Expansion, estimate
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._methods.finite_difference.solver import Posed, assemble
from jaxfd._models.base import Model
from jaxfd._numerics.grids import Field


class Refinement(Input):
    """What each option carries from one level to the next.

    Attributes:
        width: How many times farther than usual its grid reaches, in log spot.
        kept: The share of that reach in use. Less than one shows what the domain's edge costs.
        terms, exercised: The `Expansion` of the last level, and of the one before.
    """

    width: Numbers = number(ANYTHING)
    kept: Numbers = number(ANYTHING)
    terms: Numbers = number(ANYTHING, axes=2)
    exercised: Numbers = number(ANYTHING, axes=1)


def widened(mesh: Field, spot: Array, width: Array | float) -> Field:
    """Nodes that reach `width` times as far in log spot, with those near the spot unmoved."""
    outward = jnp.linspace(-1.0, 1.0, len(mesh))[:, None] ** 4
    return spot * jnp.exp(jnp.log(mesh / spot) * width**outward)


def remeshed(posed: Posed, intervals: int, change: Callable[[Field], Field]) -> PricingProblem:
    """The problem on so many `intervals` in spot, after a `change` to its mesh."""
    problem: Any = assemble(posed._replace(size=posed.size._replace(spot=intervals)))
    axis = problem.grid.axis._with(mesh=change(problem.grid.axis.mesh))
    return problem._with(grid=problem.grid._replace(axis=axis))


def _resized(mesh: Field, spot: Array, refinement: Refinement) -> Field:
    """Stretch the outer nodes, then fold those beyond the share kept onto the new ends.

    Neither moves the nodes near the spot, so a change in `kept` shows the edge's effect alone.
    """
    mesh = widened(mesh, spot, refinement.width)
    low, high = (spot * (end / spot) ** refinement.kept for end in (mesh.min(0), mesh.max(0)))
    # Clipping last leaves folded nodes exactly equal, even to a fused multiply-add.
    return jnp.clip(mesh, low, high)


@dataclass(frozen=True)
class GridLevel:
    """One grid, `2**level` times as fine in space and time as a method's own."""

    level: int

    def nodes(self, method: FiniteDifference, *inputs: Any) -> int:
        return int(method._size(*inputs).spot * 2**self.level)

    def solve(
        self,
        method: FiniteDifference,
        contract: Contract,
        market: Market,
        model: Model,
        before: Refinement,
    ) -> tuple[Array, Array, Array, Array]:
        """A chunk's prices, their likely errors, and the next level's `terms` and `exercised`."""
        posed = method._as_given(contract, market, model)
        resized = functools.partial(_resized, spot=market.spot, refinement=before)
        problem = remeshed(posed, self.nodes(method, contract, market, model), resized)
        nodes, parts, _ = problem.marched(int(BLOCK_STEPS * 2**self.level))
        fine = problem.read(nodes, parts, posed.description.process)
        coarser = (Expansion(before.terms[:, k].T, before.exercised[:, k] > 0) for k in range(2))
        return (
            *estimate(contract, market.spot, (fine, *coarser), method.extrapolate),
            jnp.stack([fine.terms.T, before.terms[:, 0]], axis=1),
            jnp.stack([fine.exercised, before.exercised[:, 0]], axis=1),
        )
