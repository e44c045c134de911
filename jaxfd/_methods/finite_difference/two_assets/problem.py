"""Two assets as a problem for the stepper. The unknown is the value discounted to today."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.two_assets import Cell, OnTwoAssets, Pair
from jaxfd._markets.market import Market, carry, interest
from jaxfd._markets.two_assets import assets
from jaxfd._methods.events import Events
from jaxfd._methods.finite_difference.readout import Expansion
from jaxfd._methods.finite_difference.surface import Snapshot, Surface, plane_rows
from jaxfd._methods.finite_difference.two_assets.basis import Basis
from jaxfd._models.two_assets import TwoAssetBlackScholes
from jaxfd._numerics.grids import Plane, pick
from jaxfd._numerics.half_line import NO_BOUND
from jaxfd._numerics.interpolation import lagrange_weights, window
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import plane_average
from jaxfd._pde.march import Equations
from jaxfd._pde.meshers.sinh import PinnedSinh
from jaxfd._pde.operators.nine_point import Axis, PlaneOperator
from jaxfd._pde.schemes.adi import craig_sneyd, forward_euler
from jaxfd._pde.schemes.splitting import SplitStep, Stride, lifted, touches
from jaxfd._pde.timeline import Block, Timeline

_WINDOW = 5


class AssetProblem(NamedTuple):
    """The pricing equation for a chunk of options on two assets.

    Attributes:
        still: Whether the ratio of the spots stays fixed at each node, to keep one on a ridge.
        intervals: How many there are along each axis.
        american: Whether any option may be American.
        explicit: Whether to step by forward Euler.
    """

    contract: OnTwoAssets
    market: Market
    model: TwoAssetBlackScholes
    events: Events
    timeline: Timeline
    basis: Basis
    meshers: tuple[PinnedSinh, PinnedSinh]
    still: Array
    intervals: int
    american: bool
    explicit: bool = False

    def coarser(self, factor: int) -> "AssetProblem":
        return self._replace(intervals=self.intervals // factor)

    def _mean(self, time: Array) -> Pair:
        """The expected change in each log spot."""
        first, second = (carry(asset, time) for asset in assets(self.market))
        variances = self.model.covariance()
        return first - variances[0] * time / 2, second - variances[2] * time / 2

    def _path(self, time: Array) -> Pair:
        """How far the nodes have moved in each log spot: with the mean, unless `still`."""
        first, second = lax.stop_gradient(self._mean(time))
        behind = jnp.where(self.still, self.basis.coordinates(first, second)[0], 0.0)
        return first - behind * self.basis.x[0], second - behind * self.basis.x[1]

    def _scales(self, time: Array) -> tuple[Pair, Array]:
        """The spots at the origin, and the discount factor."""
        today, (first, second) = lax.stop_gradient(self.market.spot), self._path(time)
        centre = today[:, 0] * jnp.exp(first), today[:, 1] * jnp.exp(second)
        return centre, jnp.exp(-interest(self.market, time))

    def _multiples(self, x: Array, y: Array) -> Pair:
        """The spots on the grid of `x` by `y`, over those at the origin."""
        first, second = (
            jnp.exp(a * x)[:, None] * jnp.exp(b * y) for a, b in zip(*self.basis, strict=True)
        )
        return first, second

    def spots(self, nodes: Array, time: Array) -> Pair:
        (first, second), multiples = self._scales(time)[0], self._multiples(*nodes)
        return first * multiples[0], second * multiples[1]

    def _averaged_payoff(self, time: Array) -> Plane:
        cells = jnp.arange(-1.0, self.intervals + 1)
        dx, dy = (
            mesher.at(cells + 1, self.intervals) - mesher.at(cells, self.intervals)
            for mesher in self.meshers
        )
        (a, c), (b, d) = self.basis
        cell = Cell((a * dx[:, None], c * dx[:, None]), (b * dy[None], d * dy[None]))
        (first, second), discount = self._scales(time)

        def inside(s: Array, t: Array) -> Plane:
            x, y = self.meshers
            at = self._multiples(x.at(cells + s, self.intervals), y.at(cells + t, self.intervals))
            return self.contract.sampled(first * at[0], second * at[1], cell)

        return discount * plane_average(inside, self.contract.samples)

    def start(self) -> tuple[Array, Plane]:
        index = jnp.arange(self.intervals + 1.0)
        nodes = jnp.stack([mesher.at(index, self.intervals) for mesher in self.meshers])
        return nodes, self._averaged_payoff(self.contract.expiry)

    def _bound(self, multiples: Pair, centre: Pair, discount: Array, allowed: Array) -> Plane:
        payoff = self.contract.pays(centre[0] * multiples[0], centre[1] * multiples[1])
        allowed &= self.contract.is_american & (payoff != self.contract.floor)
        return jnp.where(allowed, discount * payoff, NO_BOUND)

    def bound(self, nodes: Array, time: Array) -> Plane | None:
        """What an American is worth at least."""
        if not self.american:
            return None
        return self._bound(self._multiples(*nodes), *self._scales(time), jnp.array(True))

    def event(self, block: Block, nodes: Array, values: Plane) -> tuple[Array, Plane]:
        if self.contract.exercise_times is None:
            return nodes, values
        payoff = self._averaged_payoff(block.times[1])
        better = smooth_maximum(values, payoff, plane_width(values - payoff))
        return nodes, jnp.where(pick(self.events.exercise, block.interval - 1), better, values)

    def spacing(self, nodes: Array, interval: Array) -> tuple[Axis, Axis, Pair]:
        return Axis.of(nodes[0], (1,)), Axis.of(nodes[1], (0,)), self._multiples(*nodes)

    def equations(self, block: Block, nodes: Array, spacing: tuple) -> Equations:
        x, y, multiples = spacing
        strides, times = Stride.of(block), block.times[1:]
        lags = map(jnp.subtract, self._mean(times), self._path(times))
        drifts = self.basis.coordinates(*(-jnp.diff(lag, axis=0) for lag in lags))
        xx, xy, yy = self.basis.covariance(self.model)

        def equation(data: tuple[Stride, Pair, tuple[Pair, Array]]) -> SplitStep:
            stride, drift, scales = data
            operator = PlaneOperator(
                x.stencil(xx * stride.length, drift[0]),
                y.stencil(yy * stride.length, drift[1]),
                xy * stride.length * x.slope * y.slope,
            )
            # At expiry the values are averages, which rightly fall below the payoff in places.
            begun = stride.start < self.contract.expiry
            bound = self._bound(multiples, *scales, begun) if self.american else None
            if self.explicit:
                return SplitStep(
                    functools.partial(forward_euler, operator), bound, 0 * stride.growth
                )
            return SplitStep(functools.partial(craig_sneyd, operator), bound, stride.growth)

        return (strides, drifts, self._scales(strides.start)), equation

    def rows(self, block: Block, nodes: Array, path: Array) -> Surface:
        def snapshot(state: Plane, time: Array) -> Snapshot:
            spots, discount = self.spots(nodes, time), self._scales(time)[1]
            payoff = self.contract.pays(*spots)
            values = lifted(state, self.bound(nodes, time)) / discount
            allowed = self.contract.is_american & (payoff != self.contract.floor)
            values = jnp.where(time < self.contract.expiry, values, payoff)
            return Snapshot(*spots, values, jnp.where(allowed, payoff, jnp.nan))

        return plane_rows(block, path, snapshot)

    def truncation(self, nodes: Array, state: Plane, notional: Array) -> Array:
        """The axes are in deviations, and end where a millionth of the paths get to."""
        return jnp.zeros(())

    def read(self, nodes: Array, state: Plane) -> Expansion:
        """The value at today's spots, differentiable in them, and whether it is exercised."""
        spot = self.market.spot
        move = jnp.log1p((spot - lax.stop_gradient(spot)) / lax.stop_gradient(spot))
        at_x, at_y = self.basis.coordinates(move[:, 0], move[:, 1])
        # Delta jumps on a ridge, so the polynomial must not straddle it.
        wall = jnp.where(self.still, self.meshers[0].marked_node(self.intervals), 0)
        rows, columns = window(nodes[0], at_x, _WINDOW, wall), window(nodes[1], at_y, _WINDOW)
        x, y = jnp.take_along_axis(nodes[0], rows, 0), jnp.take_along_axis(nodes[1], columns, 0)
        near = state[rows[:, None], columns, jnp.arange(len(spot))]
        bound = self.bound(jnp.stack([x, y]), jnp.zeros_like(at_x))
        weights = lagrange_weights(x, at_x)[:, None] * lagrange_weights(y, at_y)
        beside = jnp.abs(x - at_x) < 0.99 * jnp.min(jnp.diff(x, axis=0), axis=0)
        exercised = jnp.all(touches(near, bound)[:, _WINDOW // 2] | ~beside, axis=0)
        return Expansion(jnp.sum(weights * lifted(near, bound), axis=(0, 1))[None], exercised)
