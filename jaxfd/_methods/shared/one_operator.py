"""Calls or puts that differ only in their strikes, marched side by side on one grid.

The mesh, the steps, the vol at each node and the operator are then worked out once for them all.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.market import Market
from jaxfd._methods.base import private
from jaxfd._methods.checked import Checked
from jaxfd._methods.coverage import ONE_FACTOR, Coverage, Requirement
from jaxfd._methods.finite_difference.layout import lay_out
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.schedule import is_long
from jaxfd._methods.finite_difference.sizes import Plan
from jaxfd._methods.finite_difference.solver import Grids, Marched, claim_on, outlined
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import under_trace

_REQUIREMENTS = (
    Requirement("inputs that are not traced", lambda *inputs: not under_trace(inputs)),
    ONE_FACTOR,
    Requirement("a vol that varies", lambda _, __, model: not model.constant_vol),
    Requirement(
        "a life that is not very long", lambda x, market, _: ~is_long(True, x.expiry, market)
    ),
)


class OneOperator(SharedSolve):
    """The grid, with one lane for each strike and one for all else."""

    _plan: Plan = private(Plan())

    coverage: ClassVar = (Coverage((Vanilla,), (), _REQUIREMENTS),)
    lanes: ClassVar[tuple[int, ...]] = (32,)

    def fewest(self, *inputs: Any) -> int:
        return 8

    def in_common(self, contract: Vanilla, *others: Any) -> list[np.ndarray]:
        return jax.tree.leaves(contract._with(strike=None))

    def prepared(self, contract: Vanilla, market: Market, model: Model) -> tuple:
        grid = FiniteDifference().specialised(contract, market, model)
        return (
            OneOperator()._with(_plan=grid._plan._replace(in_stages=False)),
            contract,
            market,
            model,
        )

    def _solution(self, contract: Any, market: Market, model: Model) -> Marched:
        if self._solved is not None:
            return self._solved
        grid, first = (
            FiniteDifference()._with(_plan=self._plan),
            jax.tree.map(lambda x: x[:1], contract),
        )
        outline, timetable = outlined(one := grid._as_given(first, market, model))
        outline = outline._with(level=jnp.full(1, np.nan))
        laid_out = lay_out(outline, timetable, one.description.process)
        claim = claim_on(
            laid_out, grid._as_given(first._with(strike=contract.strike), market, model)
        )
        return Grids(2).solved(PricingProblem(claim, laid_out, timetable.events))

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        grid = FiniteDifference()._with(_plan=self._plan)
        return grid._given(self._solution(contract, market, model))._checked(
            contract, market, model
        )
