"""Two assets on a grid."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from ..._contracts.base import Contract
from ..._contracts.two_assets import OnTwoAssets
from ..._markets.market import Market, carry, interest
from ..._markets.two_assets import assets
from ..._models.base import Model
from ..._models.two_assets import TwoAssetBlackScholes
from ..finite_difference.schedule import BLOCK_STEPS, events_of
from .asset_axes import Ruler, ratio_basis
from .asset_problem import AssetProblem
from .grid import PlaneGrid
from .schedule import graded_timeline

_NODES, _STEPS = 96, 32

# In standard deviations at expiry:
_CORE = 1.5  # nodes are nearly uniform within this of the mean,
_REACH = 4.8  # and extend this far past the mean under either asset's own measure.
_MOST_DRIFT = 4.0  # Nodes stay on a ridge unless the mean moves farther than this from them.


class AssetGrid(PlaneGrid):
    """`FiniteDifference` for two assets, with `nodes` intervals along each axis."""

    scope: ClassVar[str] = "any contract on two assets"

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, OnTwoAssets)

    def _size(self, contract: Contract, model: Model) -> tuple[int, int]:
        nodes, steps = self.nodes or _NODES, self.steps or _STEPS
        return 8 * math.ceil(nodes / 8), math.ceil(steps / BLOCK_STEPS)

    def _nested(
        self, contract: OnTwoAssets, market: Market, model: TwoAssetBlackScholes
    ) -> AssetProblem:
        intervals, blocks = self._size(contract, model)
        expiry, (first, second) = contract.expiry, assets(market)
        basis, variances = ratio_basis(model, expiry), model.covariance()
        carries = carry(first, expiry), carry(second, expiry)
        apart = carries[0] - carries[1] - (variances[0] - variances[2]) * expiry / 2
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
        growth = jnp.abs(jnp.stack([interest(market, expiry), *carries])).max(0)
        early = jnp.where(contract.is_american, 4 * jnp.sqrt(jnp.maximum(growth / 0.15, 1)), 1)
        hardness = jnp.stack([tilt_x / 0.7, tilt_y / 0.7, drift, early]).max(0)
        timeline = graded_timeline(expiry, events.times, blocks, hardness)
        layout = basis, rulers, still, intervals
        return AssetProblem(contract, market, model, events, timeline, *layout, self.any_american)
