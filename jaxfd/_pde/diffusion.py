"""The plainest problem: `u_t = a(x, t) u_xx / 2` on fixed nodes, in either direction of time."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxfd._numerics.grids import Field
from jaxfd._numerics.half_line import Obstacle
from jaxfd._numerics.lazy import Affine
from jaxfd._pde.march import Equations
from jaxfd._pde.operators.three_point import Operator, Spacing
from jaxfd._pde.schemes.bdf2 import BDF2, memory_of, step_weights
from jaxfd._pde.timeline import Block, Timeline


class Diffusion(NamedTuple):
    """Marched by BDF2.

    Attributes:
        grid: The spacing of the nodes. If it is relative, the equation has a factor of `x^2`.
        along: From the times of a block's steps to whatever `coefficient` needs at each.
        coefficient: From one step's share of that to `a` at each node.
        floor: The same for a lower bound on the solution, if it has one. The solution should touch
            it from the first node on.
    """

    timeline: Timeline
    grid: Spacing
    initial: Field
    along: Callable[[Array], PyTree]
    coefficient: Callable[[PyTree], Field]
    floor: Callable[[PyTree], Field] | None = None

    def start(self) -> tuple[Spacing, Field]:
        return self.grid, self.initial

    def equations(self, block: Block, spacing: Spacing) -> Equations:
        memory = memory_of(block.times)
        lengths = step_weights(memory, block.times)

        def scheme(row: tuple[Array, Array, PyTree]) -> BDF2:
            memory, length, data = row
            operator = Operator(spacing, self.coefficient(data) * length, jnp.zeros(()))
            if self.floor is None:
                return BDF2(operator, memory)
            return BDF2(operator, memory, Obstacle(Affine(self.floor(data)), None))

        # A coefficient that jumps at the interval's edge is read from inside.
        inside = block.times[2:] - 1e-6 * lengths
        return (memory, jnp.abs(lengths), self.along(inside)), scheme
