"""A step of the pricing equation under a local vol, by BDF2.

The unknown is the value discounted to today, on the nodes of a frame, so the equation is
`U_t + sigma^2 y^2 U_yy / 2 + lag' y U_y = 0` with `S = growth(t) y`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._description.process import Asset
from jaxfd._description.times import SAME_DATE
from jaxfd._markets.market import income, interest, is_escrowed
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._methods.finite_difference.grid import Equation
from jaxfd._numerics.derivatives import with_curvature
from jaxfd._numerics.grids import Field, Stencils
from jaxfd._numerics.half_line import NO_BOUND, Obstacle
from jaxfd._numerics.lazy import Affine
from jaxfd._pde.march import Scheme
from jaxfd._pde.operators.integral import JumpIntegral
from jaxfd._pde.operators.three_point import Operator, Spacing, Steady
from jaxfd._pde.schemes.bdf2 import BDF2, memory_of, step_weights
from jaxfd._pde.schemes.composite import Explicit, SemiLagrangian
from jaxfd._pde.schemes.splitting import Stride
from jaxfd._pde.timeline import Block


class StepData(NamedTuple):
    """The market at the end of a step, and the step's weights for the rates that act over it."""

    time: Array
    growth: Array
    discount: Array
    length: Array
    interest: Array
    income: Array
    lag: Array
    memory: Array
    start: Array
    previous_start: Array
    lengthening: Array

    @staticmethod
    def along(frame: Frame, times: Array) -> "StepData":
        """The data for each step of a block."""
        market, memory, ends = frame.market, memory_of(times), times[2:]
        integrals = times, interest(market, times), income(market, times), frame.lag(times)
        weights = (-step_weights(memory, integral) for integral in integrals)
        return StepData._make(
            [
                ends,
                *frame.scales(ends),
                *weights,
                memory,
                times[1:-1],
                times[:-2],
                Stride.at(times).growth,
            ]
        )

    @property
    def inside(self) -> Array:
        """When to read a vol that may jump at the step's end: just after, or if the step has no
        length just before, since a jump is the last event of its date."""
        return self.time + jnp.where(self.length == 0, -SAME_DATE / 10, 1e-6 * self.length)

    def loss(self, spot: Array | float, payoff: Array, slope: Array, bend: Array | float) -> Array:
        """What holding a payoff for the step loses against taking it, in today's money."""
        gain = (self.interest - self.income) * spot * slope + bend
        return self.discount * (self.interest * payoff - gain)


def line_obstacle(
    step: StepData, nodes: Field, line: tuple[Array, Array], allowed: Array
) -> Obstacle:
    """The bound from exercise into a straight payoff, with this slope and intercept."""
    slope, intercept = line
    discount = jnp.where(allowed, step.discount, 0.0)
    # Where waiting is free, rounding alone must not trigger exercise.
    free = (step.interest == 0) & (step.income == 0)
    bound = jnp.where(allowed & ~free, 0.0, NO_BOUND)
    per_node = step.loss(step.growth, slope * step.growth, slope, 0.0)
    return Obstacle(
        Affine(nodes, discount * slope * step.growth, discount * intercept + bound),
        Affine(nodes, per_node, step.loss(0.0, intercept, slope, 0.0)),
    )


class OneAsset(Equation):
    """The equation of one spot, in a frame."""

    asset: Asset
    frame: Frame

    def integral(self, nodes: Field, time: Array) -> JumpIntegral | None:
        if (jumps := self.asset.jumps) is None:
            return None
        return JumpIntegral.of(self.frame.driven(nodes, time), jumps.mean, jumps.vol)

    def truncation(self, values: Field) -> Array:
        """What ending the factor's axis costs, given the `values` along it at today's spot."""
        return jnp.zeros(())


class OneFactor(OneAsset):
    """The spot diffuses alone."""

    def spacing(
        self, claim: Claim, nodes: Field, held: Array | None
    ) -> tuple[Spacing | Steady, Field]:
        """The nodes' spacing, or the operator itself if that is steady; and each node's last."""
        behind = jnp.concatenate([nodes[:1], nodes[:-1]])
        steady = self.asset.constant_vol and not is_escrowed(self.frame.market)
        if steady and claim.is_convex:
            variance = self.asset.local_vol(nodes, self.frame.residual_drift) ** 2
            return Steady.of(nodes, variance, self.frame.residual_drift), behind
        return jax.tree.map(claim.wide, Spacing.of(nodes, held)), behind

    def along(self, block: Block) -> StepData:
        return StepData.along(self.frame, block.times)

    def scheme(
        self,
        claim: Claim,
        step: StepData,
        nodes: Field,
        spacing: tuple,
        limits: Constraint,
        integral: JumpIntegral | None,
    ) -> Scheme:
        (grid, behind), (exercisable, held, given) = spacing, limits
        spots, share = self.frame.exposure(nodes, step.inside, step.growth)
        variance = claim.wide((share * self.asset.local_vol(spots, step.inside)) ** 2 * step.length)
        drift, jumps = step.lag, self.asset.jumps
        if jumps is not None:
            drift = claim.wide(
                drift - share * jumps.compensator * jumps.exposure(step.inside, step.length)
            )
        operator: Stencils = Operator(grid, variance, drift)
        if isinstance(grid, Steady):
            operator = grid._replace(factor=step.length)

        nodes, obstacle, two_sided = claim.wide(nodes), None, exercisable
        if exercisable is not None:
            obstacle = _obstacle(claim, step, nodes, variance, exercisable, held)
            if claim.is_convex:
                # Exercise starts from the first node, unless a negative yield lets delta pass one.
                obstacle = obstacle._replace(behind=behind)
                two_sided = exercisable & (step.income < 0) if claim.negative_yield else None
            if jumps is not None:
                # How hard it pushes depends on the values wherever a jump may land.
                obstacle = Obstacle(obstacle.height, None)
        implicit = BDF2(operator, step.memory, obstacle, two_sided, held, given)
        scheme: Scheme = implicit
        if jumps is not None and integral is not None:
            count = jumps.intensity * jumps.exposure(step.inside, step.length)
            scheme = Explicit(implicit, lambda x: count * integral.apply(x), step.lengthening, 1.0)
        one_step, two_steps = (
            claim.traced_back(self.frame.growth((step.time + later) / 2) * nodes, step.time, later)
            for later in (step.start, step.previous_start)
        )
        return SemiLagrangian(scheme, one_step, two_steps) if one_step and two_steps else scheme


def _obstacle(
    claim: Claim, step: StepData, nodes: Field, variance: Array, allowed: Array, held: Array | None
) -> Obstacle:
    """The bound from exercise, and how hard it pushes."""
    spots = step.growth * nodes
    if (line := claim.terms.payoff.line()) is not None:
        obstacle = line_obstacle(step, nodes, line, allowed)
    elif claim.has_state:
        # The boundary crosses the nodes at a different place on each level, which evens out.
        obstacle = Obstacle(Affine(claim.bound(spots, step.time, step.discount, allowed)), None)
    else:
        payoff, slope, curvature = with_curvature(claim.terms.payoff.obstacle, spots)
        loss = step.loss(spots, payoff, slope, variance * spots**2 * curvature / 2)
        # Where waiting is free, rounding alone must not trigger exercise.
        height = jnp.where(loss > 0, payoff, payoff - 1e-13 * jnp.abs(payoff))
        obstacle = Obstacle(
            Affine(jnp.where(allowed, step.discount * height, NO_BOUND)), Affine(loss)
        )
    if held is None:
        return obstacle
    return obstacle._replace(height=Affine(jnp.where(held, NO_BOUND, obstacle.height.value)))
