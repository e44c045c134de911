"""Two or three lognormal assets, on a grid in the coordinates of a `Basis`."""

import functools
import itertools
import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.events import Events
from jaxfd._description.process import Process
from jaxfd._description.times import JUST
from jaxfd._inputs.records import static
from jaxfd._markets.market import carry, interest
from jaxfd._methods.finite_difference.basis import Basis, Vector
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.grid import Axis, Equation, Grid
from jaxfd._methods.finite_difference.outline import Outline
from jaxfd._methods.finite_difference.readout import Expansion, is_exercised
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.interpolation import lagrange_weights, window
from jaxfd._pde.conditions.sampling import GridCells
from jaxfd._pde.meshers.sinh import PinnedSinh
from jaxfd._pde.meshers.time import graded_timeline
from jaxfd._pde.operators.correlated import CorrelatedOperator, Differences
from jaxfd._pde.schemes.adi import craig_sneyd, forward_euler
from jaxfd._pde.schemes.splitting import SplitStep, Stride, lifted
from jaxfd._pde.timeline import Block

# In standard deviations at expiry:
_CORE = 1.5  # nodes are nearly uniform within this of the mean,
_REACH = 4.8  # and extend this far past the mean under any asset's own measure.
_MOST_DRIFT = 4.0  # Nodes stay on a ridge unless the mean moves farther than this from them.
# The value today comes from a polynomial through this many nodes along each axis.
_WINDOW = 5


def _mean(process: Process, time: Array) -> list[Array]:
    """The expected change in each log spot."""
    rates = process.covariance()
    return [carry(x.market, time) - rates[k][k] * time / 2 for k, x in enumerate(process.assets)]


def _crossed(fields: Vector) -> list[Plane]:
    """A field for each axis, shaped to broadcast against the others."""
    axes = range(len(fields))
    return [jnp.expand_dims(x, [j for j in axes if j != k]) for k, x in enumerate(fields)]


class AssetAxes(Axis):
    """Nodes that move with the mean, each axis with so many `intervals`.

    Attributes:
        on_ridge: Whether the ratio of the first two spots stays fixed at each node instead.
    """

    process: Process
    basis: Basis
    meshers: list[PinnedSinh]
    on_ridge: Array
    intervals: int = static(0)

    def coarser(self, factor: int) -> Self:
        return self._with(intervals=self.intervals // factor)

    def nodes(self, interval: Array | None = None) -> list[Field]:
        return [x.at(jnp.arange(self.intervals + 1.0), self.intervals) for x in self.meshers]

    def path(self, time: Array) -> list[Array]:
        """How far the nodes have moved in each log spot."""
        mean = lax.stop_gradient(_mean(self.process, time))
        behind = jnp.where(self.on_ridge, self.basis.coordinates(mean)[0], 0.0)
        return [x - behind * slope for x, slope in zip(mean, self.basis.loadings(0), strict=True)]

    def origin(self, time: Array) -> list[Array]:
        """The spots at which every coordinate is zero."""
        each = zip(self.process.assets, self.path(time), strict=True)
        return [lax.stop_gradient(asset.market.spot) * jnp.exp(x) for asset, x in each]

    def multiples(self, nodes: Vector) -> list[Plane]:
        """The spots on the grid of these nodes, over those at the origin."""
        by_axis = [
            [jnp.exp(slope * x) for slope in self.basis.loadings(k)]
            for k, x in enumerate(_crossed(nodes))
        ]
        return [functools.reduce(jnp.multiply, factors) for factors in zip(*by_axis, strict=True)]

    def _at(self, nodes: Vector, time: Array) -> tuple[Plane, ...]:
        return tuple(map(jnp.multiply, self.origin(time), self.multiples(nodes)))

    def spots(self, nodes: Vector, time: Array) -> tuple[Plane, ...]:
        return tuple(x[:, None] for x in self._at(nodes, time))

    def discount(self, time: Array) -> Array:
        return jnp.exp(-interest(self.process.asset.market, time))

    def cells(self, time: Array) -> GridCells:
        index, origin = jnp.arange(-1.0, self.intervals + 1), self.origin(time)

        def inside(*shares: Array) -> tuple[Plane, ...]:
            each = zip(self.meshers, shares, strict=True)
            nodes = [mesher.at(index + share, self.intervals) for mesher, share in each]
            return tuple(map(jnp.multiply, origin, self.multiples(nodes)))

        return GridCells(inside, len(self.meshers))

    def read(self, claim: Claim, nodes: Vector, values: Plane, today: Process) -> Expansion:
        spots = [x.market.spot for x in today.assets]
        moves = [jnp.log1p((x - lax.stop_gradient(x)) / lax.stop_gradient(x)) for x in spots]
        at = self.basis.coordinates(moves)
        # Delta jumps on a ridge, so the polynomial must not straddle it.
        wall = jnp.where(self.on_ridge, self.meshers[0].marked_node(self.intervals), 0)
        around = [window(x, at[k], _WINDOW, None if k else wall) for k, x in enumerate(nodes)]
        near = [jnp.take_along_axis(x, index, 0) for x, index in zip(nodes, around, strict=True)]
        values = values[(*_crossed(around), jnp.arange(len(at[0])))]
        weights = math.prod(_crossed(list(map(lagrange_weights, near, at))))
        payoff = claim.terms.payoff(claim.observed(self._at(near, jnp.zeros_like(at[0]))))
        stopped = is_exercised(claim.terms, payoff, values)[:, *[_WINDOW // 2] * (len(at) - 1)]
        beside = jnp.abs(near[0] - at[0]) < 0.99 * jnp.min(jnp.diff(near[0], axis=0), axis=0)
        value = jnp.sum(weights * values, axis=range(len(at)))
        return Expansion(value[None], jnp.all(stopped | ~beside, axis=0))


class _AssetStep(NamedTuple):
    """The origin and the discount factor are those at the step's start."""

    time: Array
    length: Array
    stride: Stride
    drifts: Vector
    origin: Vector
    discount: Array


class Lognormals(Equation):
    """By ADI with a splitting for exercise, or if `explicit` by forward Euler."""

    axes: AssetAxes
    explicit: bool = static(False)

    def values(self, unknown: Field, bound: Field | None) -> Field:
        return lifted(unknown, bound)

    def spacing(self, claim: Claim, nodes: Vector, held: Array | None) -> tuple:
        places = [0, *range(2, len(nodes) + 1)]
        others = (tuple(j for j in range(len(nodes) + 1) if j != k) for k in places)
        multiples = [x[:, None] for x in self.axes.multiples(nodes)]
        return list(map(Differences.of, nodes, others)), multiples

    def along(self, block: Block) -> _AssetStep:
        axes, strides, times = self.axes, Stride.of(block), block.times[1:]
        lags = map(jnp.subtract, _mean(axes.process, times), axes.path(times))
        drifts = axes.basis.coordinates([-jnp.diff(lag, axis=0) for lag in lags])
        opening = axes.origin(strides.start), axes.discount(strides.start)
        return _AssetStep(strides.end, strides.length, strides, drifts, *opening)

    def scheme(
        self, claim: Claim, step: Any, nodes: Any, spacing: Any, limits: Constraint, integral: Any
    ) -> SplitStep:
        (each, multiples), rates = spacing, self.axes.basis.covariance(self.axes.process)
        pairs = itertools.combinations(range(len(each)), 2)
        operator = CorrelatedOperator(
            [x.stencil(rates[k][k] * step.length, step.drifts[k]) for k, x in enumerate(each)],
            [rates[j][k] * step.length * each[j].slope * each[k].slope for j, k in pairs],
        )
        bound, spots = None, tuple(map(jnp.multiply, step.origin, multiples))
        if limits.exercisable is not None:
            bound = claim.bound(spots, step.stride.start - JUST, step.discount, limits.exercisable)
        if self.explicit:
            return SplitStep(functools.partial(forward_euler, operator), bound, 0 * step.length)
        return SplitStep(functools.partial(craig_sneyd, operator), bound, step.stride.growth)


def several_assets(outline: Outline, events: Events, process: Process) -> Grid:
    expiry, size, markets = outline.expiry, outline.size, [x.market for x in process.assets]
    assert outline.ridge is not None
    basis, (peaks, ratio) = Basis.of(process, expiry), outline.ridge
    mean, apart = _mean(process, expiry), jnp.log(ratio * markets[1].spot / markets[0].spot)
    drift, ridge = lax.stop_gradient((mean[0] - mean[1], apart))
    drift, ridge = jnp.abs(drift) / basis.factor[0][0], ridge / basis.factor[0][0]
    on_ridge = outline.american & peaks & (drift < _MOST_DRIFT) & (jnp.abs(ridge) < _REACH + drift)
    drift, ridge = jnp.where(on_ridge, drift, 0.0), jnp.where(on_ridge, ridge, 0.0)
    tilts = [jnp.abs(jnp.stack(basis.loadings(k))).max(0) for k in range(len(markets))]
    # Exercise soon after today leaves a kink with little time to spread.
    core, reach = _CORE * jnp.clip(3 * jnp.sqrt(outline.soonest), 0.1, 1.0), size.width * _REACH
    meshers = [PinnedSinh(core + tilts[0] + drift, reach + tilts[0] + drift, ridge)]
    meshers += [PinnedSinh(core + tilt, reach + tilt, 0 * ridge) for tilt in tilts[1:]]
    growths = interest(markets[0], expiry), *(carry(market, expiry) for market in markets)
    growth = jnp.abs(jnp.stack(growths)).max(0)
    early = jnp.where(outline.american, 4 * jnp.sqrt(jnp.maximum(growth / 0.15, 1)), 1)
    hardness = jnp.stack([*(tilt / 0.7 for tilt in tilts), drift, early]).max(0)
    axes = AssetAxes(process, basis, meshers, on_ridge, size.spot)
    return Grid(
        axes, Lognormals(axes), graded_timeline(expiry, events.times, size.blocks, hardness)
    )
