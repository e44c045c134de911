"""Which axes a grid has, and their sizes."""

import math
from typing import NamedTuple

from jaxfd._description.paths import Extreme, Resets
from jaxfd._methods.lowering import Description

BLOCK_STEPS = 4
"""Steps per block on the finest grid, which leaves room to halve them twice.

Whatever must lie on a node is on one whose index is a multiple of this.
"""

HARD, HARDEST = 3.0, 16.0
"""The most times the usual steps that an option gets, and that one which `is_long` does."""


class Axes(NamedTuple):
    """What a grid has beside the spot.

    Attributes:
        barriers: Nodes on barriers.
        state, ranged: Axes for a state; and how many of those take any value in a range.
        factor, other_assets: Axes that diffuse.
        jumps: A weight for each pair of spots.
        strip, resets: Lanes for the levels of an extreme, or for fixings.
    """

    barriers: bool = False
    state: bool = False
    ranged: int = 0
    factor: bool = False
    other_assets: int = 0
    jumps: bool = False
    strip: bool = False
    resets: bool = False

    @staticmethod
    def of(description: Description) -> "Axes":
        terms, process = description
        if len(process.assets) > 1:
            return Axes(other_assets=len(process.assets) - 1)
        axes = Axes(factor=process.asset.factor is not None, jumps=process.asset.jumps is not None)
        if isinstance(terms.path, Extreme):
            return axes._replace(barriers=True, strip=True)
        if isinstance(terms.path, Resets):
            return axes._replace(state=terms.path.returns is not None, resets=True)
        values = terms.state_values()
        state, ranged = bool(values), sum(x is None for x in values)
        return axes._replace(barriers=terms.barriers is not None, state=state, ranged=ranged)

    @property
    def extra(self) -> int:
        """How many axes there are beside the spot's. States that list their values count as one."""
        return max(self.state, self.ranged) + self.factor + self.other_assets

    @property
    def fill_lanes(self) -> bool:
        """Whether one option fills a CPU's vectors and its cache, and so is solved alone."""
        return self.extra > 0 or self.jumps or self.strip or self.resets

    @property
    def is_a_line(self) -> bool:
        """Whether the spot's is the only axis that a finer grid refines, at a cost in step."""
        return self._replace(barriers=False, state=False) == Axes()


class Plan(NamedTuple):
    """What a batch may need. Code for the rest is left out.

    Attributes:
        long, zero_spot: An option that `is_long`, or a spot of zero.
        reduced: Whether Vecer's reduction takes the place of the state's axis.
        finer: Whether it is for Americans with a ranged state, which need more nodes and steps.
        in_stages: Whether a single option is solved by programs that other contracts share.
    """

    axes: Axes = Axes()
    negative_yield: bool = True
    long: bool = True
    zero_spot: bool = True
    american: bool = True
    knock_in: bool = True
    reduced: bool = False
    finer: bool = False
    in_stages: bool = False


class Size(NamedTuple):
    """Intervals along each axis, and blocks of time steps for an ordinary option.

    Attributes:
        width: How many times farther than usual the axes reach.
        hardest: The most times the usual steps that an option gets.
        resets: Whether each period has its own mesh.
        far_barriers: Whether barriers count however far away they are.
    """

    spot: int
    blocks: int
    state: int = 0
    factor: int = 0
    fixings: int = 0
    width: float = 1.0
    hardest: float = HARD
    resets: bool = False
    far_barriers: bool = False


def _default_size(description: Description, axes: Axes, plan: Plan) -> Size:
    terms, asset = description.terms, description.process.asset
    if plan.reduced:
        return Size(192, 32)
    if axes.other_assets:
        return Size(96 if axes.other_assets == 1 else 48, 8)
    if axes.resets and axes.state:
        several = Size(64, 12, 48, 20, 16), Size(96, 24, 96, 0, 28)
        single = Size(96, 20, 96, 32, 20), Size(128, 32, 160, 0, 28)
        return (single if asset.scale_free else several)[not axes.factor]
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
    return Size(192, 12) if asset.constant_vol and terms.is_convex else Size(384, 24)


def size_of(description: Description, plan: Plan, nodes: int | None, steps: int | None) -> Size:
    """The size for so many `nodes` in spot, with the other axes in proportion."""
    usual = _default_size(description, axes := Axes.of(description), plan)
    unit = 2 * BLOCK_STEPS * (1 + axes.factor)
    spot = unit * math.ceil(max(nodes or usual.spot, 96 * axes.barriers, 64 * axes.factor) / unit)
    state, factor, fixings = (
        BLOCK_STEPS * max(spot * x // (usual.spot * BLOCK_STEPS), 5) for x in usual[2:5]
    )
    blocks = math.ceil(steps / BLOCK_STEPS) if steps else usual.blocks
    hardest = HARDEST if plan.long and description.terms.path_independent else HARD
    return Size(spot, blocks, state, factor, fixings, hardest=hardest, resets=axes.resets)
