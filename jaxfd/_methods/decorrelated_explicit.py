"""The textbook explicit scheme for two assets."""

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._description.events import events_of
from jaxfd._inputs.conversions import check_integer
from jaxfd._markets.market import Market
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._methods.base import Method
from jaxfd._methods.coverage import Coverage, Requirement
from jaxfd._methods.finite_difference.basis import Basis
from jaxfd._methods.finite_difference.claim import Claim
from jaxfd._methods.finite_difference.grid import Grid
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.readout import price_of
from jaxfd._methods.finite_difference.several_assets import AssetAxes, Lognormals
from jaxfd._methods.finite_difference.sizes import Axes, Plan
from jaxfd._methods.lowering import lowered
from jaxfd._models.base import Model
from jaxfd._models.two_assets import TwoAssetBlackScholes
from jaxfd._pde.meshers.sinh import PinnedSinh
from jaxfd._pde.meshers.state_grid import StateGrid
from jaxfd._pde.meshers.time import even_timeline
from jaxfd._runtime.one_at_a_time import one_at_a_time

# In standard deviations at expiry, either side of the mean:
_REACH = 6
# A sinh grid with so wide a core is uniform to rounding.
_UNIFORM = 1e9
# With a larger vol times root of life, much of the value lies past the grid's edge.
_MOST_DEVIATION = 1.5


_OF_TWO_ASSETS = Requirement(
    "a TwoAsset or TwoAssetPayoff in a TwoAssetMarket",
    lambda contract, market, _: (
        isinstance(contract, OnTwoAssets) and isinstance(market, TwoAssetMarket)
    ),
)
_ON_THE_GRID = Requirement(
    f"each vol times the root of the life below {_MOST_DEVIATION}",
    lambda contract, _, model: model.vol.max(-1) ** 2 * contract.expiry < _MOST_DEVIATION**2,
)


class DecorrelatedExplicit(Method):
    """Two assets by forward Euler on five points, in coordinates that have no mixed term.

    They are `ln S1 / vol1` and `ln S2 / vol2 - correlation ln S1 / vol1`, on uniform nodes that
    follow the mean. Second order in space and first in time; the cost grows as `nodes ** 4`.

    Args:
        nodes: Intervals along each axis, across twelve deviations.
        steps: Time steps. The centre weight is negative below `nodes ** 2 / 72`, which is
            refused. The default is half as many again.
    """

    nodes: int = eqx.field(static=True, default=144, kw_only=True)
    steps: int | None = eqx.field(static=True, default=None, kw_only=True)

    coverage: ClassVar = (Coverage((), (TwoAssetBlackScholes,), (_OF_TWO_ASSETS, _ON_THE_GRID)),)
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 1)
    batches_itself: ClassVar[bool] = True
    steps_in_time: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_integer("nodes", self.nodes, 8, 1024)
        if self.steps is None:
            return
        check_integer("steps", self.steps, 1, 100_000)
        if self.steps < self._fewest_steps:
            weight = 1 - 2 * (self._across / self.steps)
            raise ValueError(
                f"the scheme is unstable, with a centre weight of {weight:.3g}: give at least "
                f"steps={self._fewest_steps}, or fewer nodes, or use FiniteDifference()"
            )

    @property
    def _across(self) -> float:
        """The life, in units of the time it takes to diffuse across one cell."""
        return (self.nodes // 2 / _REACH) ** 2

    @property
    def _fewest_steps(self) -> int:
        return math.ceil(2 * self._across - 1e-9)

    def field_size(self) -> int:
        return self.nodes**2

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return one_at_a_time(self._price, self.chunks()[1], contract, market, model)

    def _price(self, contract: OnTwoAssets, market: Market, model: TwoAssetBlackScholes) -> Array:
        terms, process = description = lowered(contract.living(), market, model)
        events, zero = events_of(terms, process.asset), jnp.zeros_like(terms.expiry)
        steps = self.steps or math.ceil(1.5 * self._fewest_steps)
        meshers = [PinnedSinh(zero + _UNIFORM, zero + _REACH, zero)] * 2
        basis = Basis.of(process, terms.expiry, by_ratio=False)
        axes = AssetAxes(process, basis, meshers, zero > 0, self.nodes)
        grid = Grid(axes, Lognormals(axes, True), even_timeline(terms.expiry, events.times, steps))
        claim = Claim.of(terms, zero, StateGrid(), Plan(Axes.of(description)))
        nodes, parts, _ = (problem := PricingProblem(claim, grid, events)).marched(1)
        return price_of(contract, problem.read(nodes, parts, process), market.spot)
