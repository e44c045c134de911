"""Variable-step BDF2: `v - operator v = now + memory (now - before)`.

It is second order and damps what it cannot resolve, so a kink does not ring. After an event the
previous step has no length, and it takes an implicit Euler step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._numerics import safe
from jaxfd._numerics.complementarity import solve_above
from jaxfd._numerics.grids import Field, Stencils
from jaxfd._numerics.half_line import Obstacle
from jaxfd._numerics.lazy import Affine, Extrapolation, Lazy
from jaxfd._numerics.tridiagonal import solve_free


def memory_of(times: Float[Array, "steps+2 lanes"]) -> Float[Array, "steps lanes"]:
    """Each step's weight on the change over the step before."""
    lengths = jnp.diff(times, axis=0)
    growth = safe.divide(lengths[1:], lengths[:-1])
    return growth**2 / (1 + 2 * growth)


def step_weights(
    memory: Float[Array, "steps lanes"], integral: Float[Array, "steps+2 lanes"]
) -> Float[Array, "steps lanes"]:
    """The weight that each step gives to a coefficient, from its `integral` over time."""
    increments = jnp.diff(integral, axis=0)
    return increments[1:] - memory * increments[:-1]


class BDF2(NamedTuple):
    """One step.

    Attributes:
        operator: The operator, with its coefficients weighted by `step_weights`.
        obstacle: A lower bound on the solution, if there is one.
        two_sided: Lanes where contact with it may be detached from the first node, if any.
        held: Rows, empty in the operator, whose values after the step are `given`, if any.
    """

    operator: Stencils
    memory: Array
    obstacle: Obstacle | None = None
    two_sided: Array | None = None
    held: Array | None = None
    given: Field | float = 0.0

    def advance(self, now: Field, before: Field, source: Field | None = None) -> Field:
        rhs: Lazy = Extrapolation(now, before, self.memory)
        if source is not None:
            rhs = Affine(rhs.value + source)
        if self.held is not None:
            rhs = Affine(jnp.where(self.held, self.given, rhs.value))
        if self.obstacle is None:
            return solve_free(self.operator, rhs)
        return solve_above(self.operator, rhs, self.obstacle, self.two_sided)
