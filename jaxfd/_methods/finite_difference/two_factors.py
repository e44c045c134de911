"""A step of the pricing equation under a stochastic vol, by ADI with a splitting for exercise."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.exercise import JUST
from jaxfd._methods.finite_difference.claim import Claim, Constraint
from jaxfd._methods.finite_difference.frame import Frame
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.grids import Field
from jaxfd._numerics.interpolation import lagrange_weights, window
from jaxfd._pde.march import Scheme
from jaxfd._pde.operators.nine_point import Axis, PlaneOperator, Stencil
from jaxfd._pde.schemes.adi import craig_sneyd
from jaxfd._pde.schemes.composite import strang
from jaxfd._pde.schemes.splitting import Increment, SplitStep, Stride, lifted
from jaxfd._pde.timeline import Block

# The values at today's factor come from a polynomial through this many nodes.
_WINDOW = 5


class AdiData(NamedTuple):
    """The market at the end of a step, the spot's drift over it, and the scales at its start."""

    time: Array
    growth: Array
    discount: Array
    length: Array
    stride: Stride
    drift: Array
    opening: tuple[Array, Array]


class TwoFactors(NamedTuple):
    """The spot and the model's factor diffuse together. Its members are those of `OneFactor`."""

    model: StochasticVol
    frame: Frame
    factors: Field

    def coarser(self, factor: int) -> "TwoFactors":
        return self._replace(factors=self.factors[::factor])

    def spread_out(self, values: Field) -> Field:
        return jnp.repeat(values, len(self.factors), axis=-2)

    def values(self, unknown: Field, bound: Field | None) -> Field:
        return lifted(unknown, bound)

    def today(self, values: Field) -> Field:
        start = self.model.factor_start() + jnp.zeros_like(self.factors[0])
        around = window(self.factors, start, _WINDOW)
        weights = lagrange_weights(jnp.take_along_axis(self.factors, around, axis=0), start)
        near = values[..., around, jnp.arange(len(start))]
        # Values that do not vary with the factor stay exact, as exercised ones must.
        first = near[..., :1, :]
        return first + jnp.sum(weights * (near - first), axis=-2, keepdims=True)

    def spacing(
        self, claim: Claim, nodes: Field, held: Array | None
    ) -> tuple[Axis, Axis, Field | float]:
        """The differences along each axis, and a zero at the spots where no equation holds."""
        x = Axis.of(nodes, (1, 2), False if held is None else held)
        free = 1.0 if held is None else claim.wide(jnp.where(held, 0.0, 1.0))
        return x, Axis.of(self.factors, (0, 1)), free

    def along(self, block: Block) -> AdiData:
        frame, strides = self.frame, Stride.of(block)
        start, end = strides.start, strides.end
        drift = frame.lag(start) - frame.lag(end)
        return AdiData(end, *frame.scales(end), strides.length, strides, drift, frame.scales(start))

    def _operator(self, step: AdiData, nodes: Field, spacing: tuple) -> PlaneOperator:
        model, (x, y, free), length = self.model, spacing, step.length
        factors, time = self.factors[None, None], step.time + length / 2
        spots = self.frame.growth(time) * nodes
        # Nothing diffuses at a spot of zero, where a vol may be infinite.
        spots = jnp.where(spots > 0, spots, lax.stop_gradient(self.frame.market.spot))
        vol, noise = model.spot_vol(spots, factors, time), model.factor_vol(factors, time)
        along_y = y.stencil(noise**2 * length, model.factor_drift(factors, time) * length)
        covariance = model.factor_correlation() * vol * noise * length
        # The mixed term leans along the diagonal on which the two move together.
        sense = jnp.sign(jnp.mean(vol * noise)) * jnp.sign(nodes[-1] - nodes[0])
        return PlaneOperator(
            x.stencil(nodes**2 * (vol**2 * length), step.drift * nodes),
            Stencil(free * along_y.lower, free * along_y.upper),
            (nodes * x.slope) * (covariance * y.slope),
            lax.stop_gradient(jnp.tanh(4 * model.factor_correlation()) * sense),
        )

    def scheme(
        self, claim: Claim, step: AdiData, nodes: Field, spacing: tuple, constraint: Constraint
    ) -> Scheme:
        nodes, (exercisable, held, given), start = claim.wide(nodes), constraint, step.stride.start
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
        return SplitStep(change, bound, step.stride.growth, held, given)
