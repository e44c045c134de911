"""Heston on a grid."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..._contracts.base import Contract
from ..._inputs.fields import Numbers
from ..._markets.market import Market, carry, interest
from ..._models.base import Model
from ..._models.heston import Heston
from ..._numerics.stepper import State, march
from ..._numerics.timeline import Timeline
from ..base import Method
from ..finite_difference.problem import BackwardProblem
from ..finite_difference.readout import Expansion, expansion_of, extrapolated, price_of
from .grid import BLOCK_STEPS, PlaneGrid, living, may_be_american
from .heston_problem import HestonProblem
from .schedule import graded_timeline, most_graded_blocks
from .variance import Guide, at_variance, mean_variance, variance_nodes, wildness, P

_NODES, _STEPS = 192, 32


class HestonGrid(PlaneGrid):
    """`FiniteDifference` under Heston, with `nodes` intervals in spot and a quarter in variance."""

    scope: ClassVar[str] = "any Vanilla, Digital or Payoff under Heston"

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return contract.plain and isinstance(model, Heston)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return True

    def specialised(self, contract: Contract, market: Market, model: Model) -> Method:
        return self if may_be_american(contract) else _WithoutAmericans(**vars(self))

    def _size(self, contract: Contract, model: Model) -> tuple[int, int]:
        nodes, steps = self.nodes or _NODES, self.steps or _STEPS
        return 16 * math.ceil(nodes / 16), math.ceil(steps / BLOCK_STEPS)

    def _timeline(self, contract: Contract, market: Market, model: Heston, events: Array) -> Timeline:
        expiry = contract.expiry
        hardness = jnp.maximum(jnp.sqrt(mean_variance(model, expiry) * expiry) / 0.7, jnp.sqrt(wildness(model, expiry) / P('HW',2)))
        hardness = jnp.maximum(hardness, jnp.sqrt(model.kappa * expiry / P('HK',4)))
        growth = jnp.maximum(jnp.abs(interest(market, expiry)), jnp.abs(carry(market, expiry)))
        early = jnp.where(contract.is_american, P('HE',1.5) * jnp.sqrt(jnp.maximum(growth / 0.1, 1)), 1)
        return graded_timeline(expiry, events, self._size(contract, model)[1], jnp.maximum(hardness, early))

    def _plane(self, contract: Contract, market: Market, model: Model) -> HestonProblem:
        assert isinstance(model, Heston)
        contract, (intervals, blocks) = living(contract), self._size(contract, model)
        guide = Guide(model, market, contract.expiry)
        line = BackwardProblem.of(contract, market, guide, intervals, blocks, False)
        variances = variance_nodes(model, contract.expiry, 4*int(intervals * P('VN',.25)/4))
        timeline = self._timeline(contract, market, model, line.events.times)
        return HestonProblem(line, model, variances, timeline, self.american)

    def _read(self, problem: HestonProblem, coarseness: int, record: Any = None) -> tuple[Expansion, Any]:
        line, problem = problem.line, problem.coarser(coarseness)
        most = most_graded_blocks(self._size(line.contract, line.model)[1], len(problem.timeline.blocks))
        state, rows = march(problem, most, BLOCK_STEPS // coarseness, record)
        values = problem.values(state.nodes, state.values, jnp.zeros_like(line.spot))
        today = at_variance(values, problem.variances, problem.model.v0)
        return expansion_of(line.contract, State(state.nodes, today, today), line.spot), rows

    def _price(self, contract: Contract, market: Market, model: Model) -> Array:
        problem = self._plane(contract, market, model)
        expansion, _ = self._read(problem, 1)
        if self.extrapolate:
            expansion = extrapolated(expansion, self._read(problem, 2)[0])
        return price_of(contract, expansion, market.spot)


class _WithoutAmericans(HestonGrid):
    american: ClassVar[bool] = False
