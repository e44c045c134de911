"""Barrier options by finite differences."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..._contracts.barrier import Barrier
from ..._contracts.base import Contract
from ..._inputs.fields import Numbers, is_traced
from ..._markets.market import Market
from ..._models.base import Model
from ..._numerics.grids import Field
from ..._numerics.interpolation import polynomial, stencil_around
from ..._numerics.stepper import march
from ..._numerics.timeline import Block
from ..base import Method
from ..finite_difference.method import FiniteDifference
from ..finite_difference.schedule import BLOCK_STEPS, most_blocks
from ..finite_difference.surface import Surface, assembled, rows_of
from .mesh import COARSEST
from .problem import BarrierProblem

_NODES, _STEPS = 384, 96
_FEWEST_NODES = 96
# A quintic's error in gamma is far below the grid's own.
_POINTS = 6


def _read(problem: BarrierProblem, values: Field) -> tuple[Array, Array]:
    """The value at today's spot, and whether the nodes either side of it are exercised."""
    contract, mesh, spot = problem.contract, problem.mesh, problem.market.spot
    first = jnp.where(contract.is_continuous, mesh.first, 0)
    last = jnp.where(contract.is_continuous, mesh.last, len(values) - 1)
    around = stencil_around(mesh.spots, spot[None], first, last, _POINTS)[:, 0]
    spots, values = (jnp.take_along_axis(x, around, axis=0) for x in (mesh.spots, values))
    payoff = contract.payoff(spots)
    stopped = (values <= payoff * (1 + 1e-14)) & (payoff > 0)
    holds_spot = (spots[:-1] <= spot) & (spot <= spots[1:])
    exercised = jnp.any(holds_spot & stopped[:-1] & stopped[1:], axis=0)
    return polynomial(spots, values, spot), exercised


def _rows(problem: BarrierProblem, block: Block, nodes: Field, path: Array) -> Surface:
    """Rows that start on the side of exercise, as `assembled` takes them."""
    backwards, values = problem.contract.exercise_side() > 0, path[:, :, 0]
    nodes, values = (jnp.where(backwards, jnp.flip(x, -2), x) for x in (nodes, values))
    rows = rows_of(problem, block, nodes, values)
    return rows._replace(
        values=values / problem.scales(rows.times[:, None])[1],
        boundary=jnp.where(problem.waiting, jnp.nan, rows.boundary),
        second_boundary=jnp.where(problem.waiting, jnp.nan, rows.second_boundary),
    )


class BarrierGrid(FiniteDifference):
    """The pricing equation on still nodes, with one on each barrier."""

    any_in: bool = eqx.field(static=True, default=True, kw_only=True)
    any_american: bool = eqx.field(static=True, default=True, kw_only=True)

    chunk_sizes: ClassVar[tuple[int, int]] = (8, 64)
    exercises_at_nodes: ClassVar[bool] = True

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Barrier) and model.one_factor

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return True

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        observations = contract.observations()
        dates = 0 if observations is None else observations[1].sum(-1)
        return super().effort(contract, market, model) + dates + 0.5 * contract.is_american

    def specialised(self, contract: Contract, market: Market, model: Model) -> Method:
        assert isinstance(contract, Barrier)
        found = {"any_in": contract.knocks_in, "any_american": contract.is_american}
        known = {name: is_traced(flags) or bool(flags.any()) for name, flags in found.items()}
        return BarrierGrid(**vars(self) | known)

    def _size(self, contract: Contract, model: Model) -> tuple[int, int]:
        nodes, multiple = max(self.nodes or _NODES, _FEWEST_NODES), 2 * COARSEST
        return multiple * math.ceil(nodes / multiple), math.ceil(
            (self.steps or _STEPS) / BLOCK_STEPS
        )

    def _values(
        self, contract: Any, market: Market, model: Model, grids: int, keep: bool = False
    ) -> tuple[list[Array], Array, Any]:
        """Today's value on each grid from the finest, whether to exercise, and the finest rows."""
        life = jnp.where(contract.expiry > 0, contract.expiry, 1e-3)
        living = eqx.tree_at(lambda contract: contract.expiry, contract, life)
        size = self._size(contract, model)
        whole = BarrierProblem.of(living, market, model, size, self.any_in, self.any_american)
        blocks, results = most_blocks(size[1], len(whole.timeline.blocks)), []
        for coarseness in (1, 2, 4)[:grids]:
            problem = whole._replace(mesh=whole.mesh.coarser(coarseness))
            record = (lambda *row: _rows(whole, *row)) if keep and coarseness == 1 else None
            state, rows = march(problem, blocks, BLOCK_STEPS // coarseness, record)
            results.append((*_read(problem, state.values[:, 0]), rows))
        return [value for value, _, _ in results], results[0][1], results[0][2]

    def _best(self, contract: Any, market: Market, values: list[Array], exercised: Array) -> Array:
        price = values[0] + (values[0] - values[1]) / 3 if self.extrapolate else values[0]
        price, payoff = jnp.where(price < 0, 0.0, price), contract.payoff(market.spot)
        may = contract.is_american & (contract.is_touched(market.spot) | ~contract.knocks_in)
        price = jnp.where(may & (exercised | (price < payoff)), payoff, price)
        return contract.settled(market.spot, price)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        values, exercised, _ = self._values(contract, market, model, 1 + self.extrapolate)
        return self._best(contract, market, values, exercised)

    def solve(
        self, contract: Contract, market: Market, model: Model
    ) -> tuple[Array, Array, Surface]:
        assert isinstance(contract, Barrier)
        values, exercised, rows = self._values(contract, market, model, 3, keep=True)
        best, second = (self._best(contract, market, values[k:], exercised) for k in range(2))
        # Either difference can vanish by chance, when errors in space and time cancel.
        error = jnp.abs(best - second) / 2 + jnp.abs(values[0] - values[1]) / 20
        error = jnp.where(contract.has_ended(market.spot, best), 0.0, error)
        return best, error, assembled(rows, contract.exercise_side(), contract.expiry)
