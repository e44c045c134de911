"""A contract, a market and a model as one problem for the stepper.

The unknown is the value discounted to today, on the nodes of a moving frame, so the equation is
`U_t + sigma^2 y^2 U_yy / 2 + lag' y U_y = 0` with `S = growth(t) y`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._contracts.base import Contract
from ..._markets.market import Market, carry, interest
from ..._models.base import Model
from ..._numerics.complementarity import NO_BOUND, Obstacle
from ..._numerics.derivatives import with_curvature
from ..._numerics.grids import Field, Stencil, euler_stencils, monotone_sum
from ..._numerics.smoothing import smooth_maximum
from ..._numerics.timeline import Block, Step, Timeline, pick
from .frame import Frame, frame_of
from .mesh import Mesh, mesh_of
from .schedule import Events, events_of, timeline_of


class _StepData(NamedTuple):
    """The market at the end of a step, and the step's weights for the rates that act over it."""

    time: Array
    growth: Array
    discount: Array
    length: Array
    interest: Array
    carry: Array
    lag: Array
    exercisable: Array


class BackwardProblem(NamedTuple):
    """The pricing equation for a chunk of options.

    Attributes:
        paid: For each interval, the dividends paid before it, in the frame's units.
        intervals: The number of intervals in space.
    """

    contract: Contract
    model: Model
    frame: Frame
    events: Events
    timeline: Timeline
    paid: Array
    mesh: Mesh
    intervals: int

    @staticmethod
    def of(
        contract: Contract, market: Market, model: Model, intervals: int, blocks: int
    ) -> "BackwardProblem":
        events = events_of(contract, market, model)
        timeline = timeline_of(contract, market, model, events, blocks)
        frame = frame_of(contract, market)
        drops = jnp.concatenate([events.dividends / frame.growth(events.times), timeline.knots[-1:]])
        paid = jnp.cumsum(drops[::-1], axis=0)[::-1]
        mesh = mesh_of(contract, model, frame, events, timeline.knots, paid)
        return BackwardProblem(contract, model, frame, events, timeline, paid, mesh, intervals)

    def scales(self, time: Array) -> tuple[Array, Array]:
        """The factors from nodes to spots and from values to the unknown."""
        return self.frame.growth(time), jnp.exp(-interest(self.frame.market, time))

    def _nodes(self, paid: Array) -> Field:
        nodes = self.mesh.nodes(self.intervals)
        if self.frame.market.dividends is not None:
            floored = smooth_maximum(nodes - paid, jnp.zeros_like(nodes))
            nodes = jnp.where(paid > 0, floored, nodes - paid)
        return self.contract.placed(nodes)

    def start(self) -> tuple[Field, Field]:
        nodes = self._nodes(self.paid[0])
        growth, discount = self.scales(self.contract.expiry)
        return nodes, discount * self.contract.averaged_payoff(growth * nodes)

    def event(self, block: Block, nodes: Field, values: Field) -> tuple[Field, Field]:
        """Undo a dividend by moving the nodes, and exercise if that is allowed and pays."""
        index = block.interval - 1
        nodes = self._nodes(pick(self.paid, block.interval))
        growth, discount = self.scales(block.times[1])
        exercised = discount * self.contract.exercised(growth * nodes, values / discount)
        return nodes, jnp.where(self.exercisable_at(index), exercised, values)

    def exercisable_at(self, event: Array) -> Array:
        """Whether an event gives a chance to exercise that the moments after it do not."""
        before_drop = self.contract.is_american & (self.events.dividends > 0)
        return pick(self.events.exercise | before_drop, event)

    def equations(
        self, block: Block, steps: Step, nodes: Field
    ) -> tuple[_StepData, Callable[[_StepData], tuple[Stencil, Obstacle]]]:
        market, times = self.frame.market, block.times
        held = self.contract.settles(nodes)
        curvature, slope = euler_stencils(nodes, held)
        lengths = -steps.change(times)
        data = _StepData(
            # A vol that jumps at the interval's edge is read from inside.
            times[2:] + 1e-6 * lengths,
            *self.scales(times[2:]),
            lengths,
            *(-steps.change(f) for f in (interest(market, times), carry(market, times))),
            -steps.change(self.frame.lag(times)),
            self.contract.is_american & (lengths > 0),
        )

        def equation(step: _StepData) -> tuple[Stencil, Obstacle]:
            spots = step.growth * nodes
            # Nothing diffuses at a spot of zero, where a local vol may be infinite.
            vol = self.model.local_vol(jnp.where(spots > 0, spots, self.mesh.spot), step.time)
            variance = vol**2 * step.length
            operator = monotone_sum(variance, curvature, step.lag, slope)
            return operator, self._obstacle(step, spots, variance, held & step.exercisable)

        return data, equation

    def _obstacle(self, step: _StepData, spots: Field, variance: Array, held: Array) -> Obstacle:
        payoff, slope, curvature = with_curvature(self.contract.obstacle, spots)
        # What holding the payoff for one step loses against taking it.
        loss = step.interest * payoff - spots * (step.carry * slope + variance * spots * curvature / 2)
        # Where waiting is free, rounding alone must not trigger exercise.
        height = jnp.where(loss > 0, payoff, payoff - 1e-13 * jnp.abs(payoff))
        # A negative yield lets delta pass one, and exercise can then stop short of the edge.
        two_sided = self.contract.has_corners | (step.carry > step.interest)
        return Obstacle(
            jnp.where(step.exercisable, step.discount * height, NO_BOUND),
            step.discount * jnp.where(loss > 0, loss, 0.0),
            held,
            two_sided & step.exercisable,
        )
