"""A step of the pricing equation under a stochastic vol, by ADI with a splitting for exercise."""

import functools
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxfd._description.plane import around_start, plane_operator
from jaxfd._description.process import Process, SecondFactor
from jaxfd._description.times import JUST
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.one_factor import OneAsset
from jaxfd._methods.finite_difference.truncation import factor_outlook, lost_at_factor_ends
from jaxfd._numerics.grids import Field
from jaxfd._pde.march import Scheme
from jaxfd._pde.operators.correlated import CorrelatedOperator, Differences
from jaxfd._pde.operators.integral import JumpIntegral
from jaxfd._pde.schemes.adi import craig_sneyd
from jaxfd._pde.schemes.composite import Explicit, strang
from jaxfd._pde.schemes.splitting import Increment, SplitStep, Stride, lifted
from jaxfd._pde.timeline import Block


class AdiData(NamedTuple):
    """The market at the end of a step, the spot's drift over it, and the scales at its start."""

    time: Array
    growth: Array
    discount: Array
    length: Array
    stride: Stride
    drift: Array
    opening: tuple[Array, Array]


class TwoFactors(OneAsset):
    """The spot and a second factor, which has the nodes `factors`, diffuse together."""

    factors: Field

    @property
    def factor(self) -> SecondFactor:
        assert self.asset.factor is not None
        return self.asset.factor

    def coarser(self, factor: int) -> Self:
        return self._with(factors=self.factors[::factor])

    def spread_out(self, values: Field) -> Field:
        return jnp.repeat(values, len(self.factors), axis=-2)

    def values(self, unknown: Field, bound: Field | None) -> Field:
        return lifted(unknown, bound)

    def at_factor(self, values: Field, today: Process) -> Field:
        assert today.asset.factor is not None
        around, weights = around_start(today.asset.factor, self.factors)
        near = values[..., around, jnp.arange(around.shape[1])]
        # Values that do not vary with the factor stay exact, as exercised ones must.
        first = near[..., :1, :]
        return first + jnp.sum(weights * (near - first), axis=-2, keepdims=True)

    def truncation(self, values: Field) -> Array:
        ends = jnp.array([0, -1])
        # Where the factor stops diffusing, as a variance does at zero, the end is the model's own.
        noise = self.factor.factor_vol(self.factors[ends], self.frame.expiry / 2)
        chances = factor_outlook(
            self.factor, self.factors, self.frame.market.spot, self.frame.expiry
        )[0]
        chances = jnp.where(jnp.abs(noise) > 1e-6, chances[ends], 0.0)
        return lost_at_factor_ends(self.factors, values, chances)

    def spacing(
        self, claim: Claim, nodes: Field, held: Array | None
    ) -> tuple[Differences, Differences, Field | float]:
        """The differences along each axis, and a zero at the spots where no equation holds."""
        x = Differences.of(nodes, (1, 2), False if held is None else held)
        free = 1.0 if held is None else claim.wide(jnp.where(held, 0.0, 1.0))
        return x, Differences.of(self.factors, (0, 1)), free

    def along(self, block: Block) -> AdiData:
        frame, strides = self.frame, Stride.of(block)
        start, end = strides.start, strides.end
        drift = frame.lag(start) - frame.lag(end)
        return AdiData(end, *frame.scales(end), strides.length, strides, drift, frame.scales(start))

    def _operator(self, step: AdiData, nodes: Field, spacing: tuple) -> CorrelatedOperator:
        factor, time, drift = self.factor, step.time + step.length / 2, step.drift
        spots, share = self.frame.exposure(nodes, time, self.frame.growth(time))
        vol = share * factor.spot_vol(spots, self.factors[None, None], time)
        if (jumps := self.asset.jumps) is not None:
            drift -= share * jumps.compensator * jumps.exposure(time, step.length)
        return plane_operator(factor, nodes, self.factors, spacing, vol, drift, time, step.length)

    def scheme(
        self,
        claim: Claim,
        step: AdiData,
        nodes: Field,
        spacing: tuple,
        limits: Constraint,
        integral: JumpIntegral | None,
    ) -> Scheme:
        nodes, (exercisable, held, given), start = claim.wide(nodes), limits, step.stride.start
        change: Increment = functools.partial(craig_sneyd, self._operator(step, nodes, spacing))
        middle = step.time + step.length / 2
        first, second = (
            claim.traced_back(self.frame.growth(time) * nodes, *half)
            for time, half in ((start, (middle, start)), (step.time, (step.time, middle)))
        )
        if first and second:
            change = strang(change, first, second)
        bound, (growth, discount) = None, step.opening
        if exercisable is not None:
            allowed = exercisable if held is None else exercisable & ~held
            bound = claim.bound(growth * nodes, start - JUST, discount, allowed)
        scheme = SplitStep(change, bound, step.stride.growth, held, given)
        if (jumps := self.asset.jumps) is None or integral is None:
            return scheme
        count = jumps.intensity * jumps.exposure(middle, step.length)
        return Explicit(scheme, lambda x: count * integral.apply(x), step.stride.growth, 0.5)
