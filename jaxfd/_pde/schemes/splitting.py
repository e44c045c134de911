"""A lower bound in two dimensions, by the operator splitting of Ikonen and Toivanen.

The push that held the solution up in the last step is a source in this one, and is then
corrected. Unlike a plain maximum after each step, that does not lose an order in time. One array
carries both: the solution is its maximum with the bound, and the push is what that maximum adds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._numerics import safe
from jaxfd._numerics.grids import Plane
from jaxfd._pde.timeline import Block

Increment = Callable[[Plane, Plane | float], Plane]
"""From the values and a source to what a step adds."""


def lifted(state: Plane, bound: Plane | None) -> Plane:
    """The solution that `state` stands for."""
    return state if bound is None else jnp.where(state < bound, bound, state)


def touches(state: Plane, bound: Plane | None) -> Array:
    """Where the solution is on its bound, to rounding."""
    if bound is None:
        return jnp.zeros(state.shape, bool)
    return state <= bound + 1e-14 * jnp.abs(bound)


class SplitStep(NamedTuple):
    """One step, of a scheme that gives what it adds.

    Attributes:
        bound: The lower bound at the step's start, if there is one.
        growth: This step's length over the last one's; zero gives the plain maximum.
        held: Nodes, empty in the operator, whose values after the step are `given`, if any.
    """

    change: Increment
    bound: Plane | None
    growth: Array
    held: Array | None = None
    given: Plane | float = 0.0

    def advance(self, now: Plane, before: Plane, source: Plane | None = None) -> Plane:
        values = lifted(now, self.bound)
        push = 0.0 if self.bound is None else self.growth * (values - now)
        inflow = push if source is None else source + push
        if self.held is None:
            return values + self.change(values, inflow) - push
        change = self.change(values, jnp.where(self.held, self.given - values, inflow))
        return jnp.where(self.held, self.given, values + change - push)


class Stride(NamedTuple):
    """One step, back in time from `start` to `end`, and its length over the last one's."""

    start: Array
    end: Array
    growth: Array

    @staticmethod
    def of(block: Block) -> "Stride":
        return Stride.at(block.times)

    @staticmethod
    def at(times: Array) -> "Stride":
        lengths = -jnp.diff(lax.stop_gradient(times), axis=0)
        return Stride(times[1:-1], times[2:], safe.divide(lengths[1:], lengths[:-1]))

    @property
    def length(self) -> Array:
        return self.start - self.end
