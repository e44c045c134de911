"""A stochastic vol's equations as an operator on the plane of spot and factor."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.process import SecondFactor
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.interpolation import lagrange_weights, window
from jaxfd._pde.operators.correlated import CorrelatedOperator, Differences, Stencil

# The values at today's factor come from a polynomial through this many nodes.
_WINDOW = 5


def around_start(model: SecondFactor, factors: Field) -> tuple[Array, Field]:
    """The nodes around today's factor, and their weights in a value there."""
    start = model.factor_start() + jnp.zeros_like(factors[0])
    around = window(factors, start, _WINDOW)
    return around, lagrange_weights(jnp.take_along_axis(factors, around, axis=0), start)


def plane_operator(
    model: SecondFactor,
    nodes: Plane,
    factors: Field,
    spacing: tuple[Differences, Differences, Field | float],
    vol: Plane,
    drift: Array | float,
    time: Array,
    length: Array,
) -> CorrelatedOperator:
    """For a step of this `length` about `time`, in which the nodes have this `vol` and `drift`.

    `spacing` has the differences along each axis, and a zero at the spots where no equation holds.
    """
    (x, y, free), factors = spacing, factors[None, None]
    noise = model.factor_vol(factors, time)
    along_x = x.stencil(nodes**2 * (vol**2 * length), drift * nodes)
    along_y = y.stencil(noise**2 * length, model.factor_drift(factors, time) * length)
    covariance = model.factor_correlation() * vol * noise * length
    # The mixed term leans along the diagonal on which the two move together.
    sense = jnp.sign(jnp.mean(vol * noise)) * jnp.sign(nodes[-1] - nodes[0])
    return CorrelatedOperator(
        (along_x, Stencil(free * along_y.lower, free * along_y.upper)),
        ((nodes * x.slope) * (covariance * y.slope),),
        lax.stop_gradient(jnp.tanh(4 * model.factor_correlation()) * sense),
    )
