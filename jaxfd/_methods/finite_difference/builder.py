"""Assembling the problem: its axes, from the contract and the model, and then their sizes."""

import math
from collections.abc import Callable
from typing import NamedTuple

from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.lookback import Lookback
from jaxfd._contracts.resetting import Resetting
from jaxfd._contracts.states import States
from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._inputs.fields import may_be
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._methods.events import Events, events_of
from jaxfd._methods.finite_difference.claim import Claim, state_grid
from jaxfd._methods.finite_difference.fixed_axis import FixedAxis, fixed_axis
from jaxfd._methods.finite_difference.frame import Frame, frame_of
from jaxfd._methods.finite_difference.jumps import MOST_JUMP_BLOCKS, for_jumps
from jaxfd._methods.finite_difference.moving_axis import MovingAxis
from jaxfd._methods.finite_difference.one_factor import OneFactor
from jaxfd._methods.finite_difference.problem import PricingProblem
from jaxfd._methods.finite_difference.schedule import (
    BLOCK_STEPS,
    HARD,
    HARDEST,
    adi_timeline,
    for_accrual,
    is_long,
    most_blocks,
    most_intervals,
    timeline_of,
)
from jaxfd._methods.finite_difference.spread import Guide
from jaxfd._methods.finite_difference.two_factors import TwoFactors
from jaxfd._models.base import Model
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._pde.meshers.time import most_graded_blocks
from jaxfd._pde.timeline import Timeline

# An American on a state that accrues takes this many times the steps.
_ACCRUAL_STEPS = 4


class Axes(NamedTuple):
    """What a grid has beside the spot.

    Attributes:
        barriers: Nodes on barriers.
        state, ranged: Axes for a state; and how many of those take any value in a range.
        factor, second_asset: An axis that diffuses.
        jumps: A weight for each pair of spots.
        strip, resets: Lanes for the levels of an extreme, or for fixings.
    """

    barriers: bool = False
    state: bool = False
    ranged: int = 0
    factor: bool = False
    second_asset: bool = False
    jumps: bool = False
    strip: bool = False
    resets: bool = False

    @staticmethod
    def of(contract: Contract, model: Model) -> "Axes":
        if isinstance(contract, OnTwoAssets):
            return Axes(second_asset=True)
        axes = Axes(factor=isinstance(model, StochasticVol), jumps=model.jump_process() is not None)
        if isinstance(contract, Lookback):
            return axes._replace(barriers=True, strip=True)
        if isinstance(contract, Resetting):
            return axes._replace(state=contract.has_limits, resets=True)
        values = States(contract).values()
        state, ranged = bool(values), sum(x is None for x in values)
        return axes._replace(barriers=contract.barriers() is not None, state=state, ranged=ranged)

    @property
    def extra(self) -> int:
        """How many axes there are beside the spot's. States that list their values count as one."""
        return max(self.state, self.ranged) + self.factor + self.second_asset

    @property
    def fill_lanes(self) -> bool:
        """Whether one option fills a CPU's vectors and its cache, and so is solved alone."""
        return self.extra > 0 or self.jumps or self.strip or self.resets


class Plan(NamedTuple):
    """What a batch may need. Code for the rest is left out.

    Attributes:
        long, zero_spot: An option that `is_long`, or a spot of zero.
        reduced: Whether Vecer's reduction takes the place of the state's axis.
        finer: Whether it is for Americans with a ranged state, which need more nodes and steps.
        gain: Whether what jumps add to the price is wanted, in place of the price.
        touches: Whether these are the one-touches of a lookback's strip. Their rebates are paid at
            expiry, and their barriers count however far away they are.
    """

    axes: Axes = Axes()
    negative_yield: bool = True
    long: bool = True
    zero_spot: bool = True
    american: bool = True
    knock_in: bool = True
    reduced: bool = False
    finer: bool = False
    gain: bool = False
    touches: bool = False

    def for_batch(self, contract: Contract, market: Market, model: Model) -> "Plan":
        axes, yields, knock = Axes.of(contract, model), market.dividend_yield, contract.barriers()
        if axes == Axes() and contract.plain:
            return Plan(
                american=may_be(contract.is_american),
                negative_yield=isinstance(yields, ZeroCurve) or may_be(yields < 0),
                long=may_be(contract.is_american) and may_be(is_long(contract, market)),
                zero_spot=may_be(market.spot == 0),
            )
        return self._replace(
            axes=Axes() if self.reduced else axes,
            zero_spot=may_be(market.spot == 0),
            american=may_be(contract.is_american),
            knock_in=knock is not None and may_be(knock.inward),
        )


class Size(NamedTuple):
    """Intervals along each axis, and blocks of time steps for an ordinary option.

    Attributes:
        width: How many times farther than usual the axes reach.
    """

    spot: int
    blocks: int
    state: int = 0
    factor: int = 0
    fixings: int = 0
    width: float = 1.0


def _default_size(contract: Contract, model: Model, plan: Plan) -> Size:
    axes = Axes.of(contract, model)
    if plan.reduced:
        return Size(192, 32)
    if axes.second_asset:
        return Size(96, 8)
    if axes.resets and axes.state:
        several = Size(64, 12, 48, 20, 16), Size(96, 24, 96, 0, 28)
        single = Size(96, 20, 96, 32, 20), Size(128, 32, 160, 0, 28)
        return (single if model.scale_free else several)[not axes.factor]
    if axes.resets:
        return Size(128, 24, 0, 48, 28) if axes.factor else Size(192, 48, 0, 0, 48)
    if axes.ranged > 1:
        usual = Size(64, 8, 24, 20) if axes.factor else Size(96, 12 + 6 * plan.finer, 48)
        return usual._replace(spot=max(usual.spot, (96 if axes.factor else 192) * axes.barriers))
    if axes.ranged:
        usual = Size(96, 8, 96, 24) if axes.factor else Size(128, 12, 128)
        if plan.finer:
            usual = Size(160, 12, 128, 32) if axes.factor else Size(256, 26, 256)
        return usual._replace(spot=max(usual.spot, 256 * axes.barriers))
    if axes.factor:
        return Size(384, 14, factor=48) if axes.barriers else Size(160, 14, factor=64)
    if axes.jumps and not axes.barriers:
        return Size(256, 24)
    easy = model.constant_vol and contract.plain and not contract.has_corners
    return Size(192, 12) if easy else Size(384, 24)


def size_of(
    contract: Contract, model: Model, plan: Plan, nodes: int | None, steps: int | None
) -> Size:
    """The size for so many `nodes` in spot, with the other axes in proportion."""
    usual, axes = _default_size(contract, model, plan), Axes.of(contract, model)
    unit = 2 * BLOCK_STEPS * (1 + axes.factor)
    spot = unit * math.ceil(max(nodes or usual.spot, 96 * axes.barriers, 64 * axes.factor) / unit)
    state, factor, fixings = (
        BLOCK_STEPS * max(spot * x // (usual.spot * BLOCK_STEPS), 5) for x in usual[2:5]
    )
    return Size(
        spot, math.ceil(steps / BLOCK_STEPS) if steps else usual.blocks, state, factor, fixings
    )


def guide_of(model: Model, market: Market, life: Array) -> Model:
    """A model whose `local_vol` tells how far the spot spreads."""
    if not isinstance(model, StochasticVol):
        return model
    still, spot, fixed = lax.stop_gradient((model, market.spot, life))
    return Guide(model, still.variance_process(spot, fixed), market, life)


def dynamics_in_time(
    contract: Contract, market: Market, model: Model, size: Size, plan: Plan
) -> tuple[Events, Model, Timeline, Callable[[Frame], OneFactor | TwoFactors]]:
    """The events, a guide for meshes, the time steps, and the model's dynamics in a frame."""
    events, guide = events_of(contract, market, model), guide_of(model, market, contract.expiry)
    if isinstance(guide, Guide):
        timeline = adi_timeline(contract, market, guide.variance, events, size.blocks)
    else:
        hardest = HARDEST if plan.long and contract.plain else HARD
        timeline = timeline_of(contract, market, model, events, size.blocks, hardest)
    if (jumps := model.jump_process()) is not None:
        timeline = for_jumps(timeline, jumps)

    def dynamics(frame: Frame) -> OneFactor | TwoFactors:
        if not isinstance(model, StochasticVol):
            return OneFactor(model, frame, plan.negative_yield)
        still, life = lax.stop_gradient((model, contract.expiry))
        return TwoFactors(model, frame, still.factor_nodes(size.width**2 * life, size.factor))

    return events, guide, timeline, dynamics


def assemble(
    contract: Contract, market: Market, model: Model, size: Size, plan: Plan
) -> PricingProblem:
    """The problem for options on one asset that have not expired."""
    axes = Axes.of(contract, model)
    events, guide, timeline, dynamics = dynamics_in_time(contract, market, model, size, plan)
    if plan.american and States(contract).accrues:
        timeline = for_accrual(contract, timeline, _ACCRUAL_STEPS // (1 + axes.factor))

    axis: MovingAxis | FixedAxis
    if axes.barriers:
        axis = fixed_axis(
            contract, market, guide, events, timeline.knots, size.spot, size.width, plan.touches
        )
    else:
        frame = frame_of(contract, market, model)
        axis = MovingAxis.of(contract, guide, frame, events, timeline.knots, size.spot, size.width)
    grid = state_grid(contract, market, guide, events, timeline.knots, size.state, size.width)
    claim, any_in = Claim(contract, grid, axes.extra > 0), axes.barriers and plan.knock_in
    return PricingProblem(
        claim, axis, dynamics(axis.frame), events, timeline, plan.american, any_in, plan.touches
    )


def bytes_to_keep(contract: Contract, market: Market, model: Model, size: Size, plan: Plan) -> int:
    """About how much memory the rows of one option's solution take."""
    axes, intervals = Axes.of(contract, model), most_intervals(contract, market, model)
    if not axes.extra:
        hardest = HARDEST if plan.long and contract.plain else HARD
        blocks = most_blocks(size.blocks, intervals, hardest) + axes.jumps * MOST_JUMP_BLOCKS
        return 16 * size.spot * (BLOCK_STEPS + 1) * blocks
    across = size.state if axes.state else size.factor if axes.factor else size.spot
    blocks = most_graded_blocks(size.blocks, intervals) + axes.jumps * MOST_JUMP_BLOCKS
    return (
        48 * size.spot * across * blocks * (_ACCRUAL_STEPS if plan.american and axes.state else 1)
    )
