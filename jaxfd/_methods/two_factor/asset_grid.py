"""Two assets on a grid."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.base import Contract
from ..._contracts.two_assets import OnTwoAssets
from ..._inputs.fields import Numbers
from ..._markets.market import Market, carry, interest
from ..._markets.two_assets import assets
from ..._models.base import Model
from ..._models.two_assets import TwoAssetBlackScholes
from ..._numerics.stepper import march
from ..base import Method
from ..finite_difference.schedule import events_of
from .asset_axes import Ruler, ratio_basis
from .asset_problem import AssetProblem
from .grid import BLOCK_STEPS, PlaneGrid, living, may_be_american
from .schedule import graded_timeline, most_graded_blocks

_NODES, _STEPS = 96, 32

# In standard deviations at expiry:
_CORE = 1.5  # nodes are nearly uniform within this of the mean,
_REACH = 4.8  # and extend this far past the mean under either asset's own measure.
_MOST_DRIFT = 4.0  # Nodes stay on a ridge unless the mean moves farther than this from them.

Reading = tuple[Array, Array]
"""A grid's value at today's spots, and whether it is exercised there."""


def settled(contract: Contract, market: Market, value: Array, exercised: Array) -> Array:
    """A grid's value as a price: within its bounds, and the payoff if it is exercised."""
    value = jnp.where(value < contract.floor, contract.floor, value)
    payoff = contract.payoff(market.spot)
    stop = exercised | (contract.is_american & (value < payoff)) | (contract.expiry <= 0)
    return jnp.where(stop & ~jnp.isnan(value), payoff, value)


def _extrapolated(fine: Reading, coarse: Reading) -> Reading:
    return fine[0] + jnp.where(coarse[1], 0.0, (fine[0] - coarse[0]) / 3), fine[1]


class AssetGrid(PlaneGrid):
    """`FiniteDifference` for two assets, with `nodes` intervals along each axis."""

    scope: ClassVar[str] = "any contract on two assets"

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, OnTwoAssets) and isinstance(model, TwoAssetBlackScholes)

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return True

    def specialised(self, contract: Contract, market: Market, model: Model) -> Method:
        return self if may_be_american(contract) else _WithoutAmericans(**vars(self))

    def _size(self, contract: Contract, model: Model) -> tuple[int, int]:
        nodes, steps = self.nodes or _NODES, self.steps or _STEPS
        return 8 * math.ceil(nodes / 8), math.ceil(steps / BLOCK_STEPS)

    def _plane(self, contract: Contract, market: Market, model: Model) -> AssetProblem:
        assert isinstance(contract, OnTwoAssets) and isinstance(model, TwoAssetBlackScholes)
        contract, (intervals, blocks) = living(contract), self._size(contract, model)
        expiry, (first, second) = contract.expiry, assets(market)
        basis, variances = ratio_basis(model, expiry), model.covariance()
        apart = carry(first, expiry) - carry(second, expiry)
        apart -= (variances[0] - variances[2]) * expiry / 2
        peaks, ratio = contract.ridge()
        drift, ridge = (
            lax.stop_gradient(basis.coordinates(x, 0 * x)[0])
            for x in (apart, jnp.log(ratio * second.spot / first.spot))
        )
        still = contract.is_american & peaks & (jnp.abs(drift) < _MOST_DRIFT)
        still &= jnp.abs(ridge) < _REACH + jnp.abs(drift)
        drift, ridge = jnp.where(still, jnp.abs(drift), 0.0), jnp.where(still, ridge, 0.0)
        tilt_x, tilt_y = (jnp.maximum(*map(jnp.abs, along)) for along in basis)
        events = events_of(contract, first, model)
        # Exercise soon after today leaves a kink with little time to spread.
        soonest = jnp.min(jnp.where(events.exercise, events.times, expiry), 0, initial=jnp.inf)
        core = _CORE * lax.stop_gradient(jnp.clip(3 * jnp.sqrt(soonest / expiry), 0.1, 1.0))
        rulers = (
            Ruler(core + tilt_x + drift, _REACH + tilt_x + drift, ridge),
            Ruler(core + tilt_y, _REACH + tilt_y, 0 * ridge),
        )
        hardness = jnp.maximum(jnp.maximum(tilt_x, tilt_y) / 0.7, drift)
        growth = jnp.abs(jnp.stack([interest(market, expiry), carry(first, expiry), carry(second, expiry)]))
        early = jnp.where(contract.is_american, 2 * jnp.sqrt(jnp.maximum(growth.max(0) / 0.15, 1)), 1)
        timeline = graded_timeline(expiry, events.times, blocks, jnp.maximum(hardness, early))
        return AssetProblem(
            contract, market, model, events, timeline, basis, rulers, still, intervals, self.american
        )

    def _read(self, problem: AssetProblem, coarseness: int, record: Any = None) -> tuple[Reading, Any]:
        """Solve on a grid `coarseness` times wider in space and time than the finest."""
        _, blocks = self._size(problem.contract, problem.model)
        problem = problem._replace(intervals=problem.intervals // coarseness)
        most = most_graded_blocks(blocks, len(problem.timeline.blocks))
        state, rows = march(problem, most, BLOCK_STEPS // coarseness, record)
        return problem.read(state.nodes, state.values), rows

    def _price(self, contract: Contract, market: Market, model: Model) -> Array:
        problem = self._plane(contract, market, model)
        reading, _ = self._read(problem, 1)
        if self.extrapolate:
            reading = _extrapolated(reading, self._read(problem, 2)[0])
        return settled(contract, market, *reading)


class _WithoutAmericans(AssetGrid):
    american: ClassVar[bool] = False
