"""A lower bound in two dimensions, by the operator splitting of Ikonen and Toivanen.

The push that held the solution up in the last step is a source in this one, and is then
corrected. Unlike a plain maximum after each step, that does not lose an order in time. One array
carries both: the solution is its maximum with the bound, and the push is what that maximum adds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .adi import Plane
from .lazy import Extrapolation


def lifted(state: Plane, bound: Plane | None) -> Plane:
    """The solution that `state` stands for."""
    return state if bound is None else jnp.where(state < bound, bound, state)


def touches(state: Plane, bound: Plane | None) -> Array:
    """Where the solution is on its bound, to rounding."""
    if bound is None:
        return jnp.zeros(state.shape, bool)
    return state <= bound + 1e-14 * jnp.abs(bound)


class SplitStep(NamedTuple):
    """One step for the stepper.

    Attributes:
        change: From the values and a source to what the step adds.
        bound: The lower bound at the step's start, if there is one.
        growth: This step's length over the last one's; zero gives the plain maximum.
        held: Nodes, empty in the operator, whose values after the step are `given`, if any.
    """

    change: Callable[[Plane, Plane | float], Plane]
    bound: Plane | None
    growth: Array
    held: Array | None = None
    given: Plane | float = 0.0

    def advance(self, history: Extrapolation) -> Plane:
        values = lifted(history.now, self.bound)
        push = 0.0 if self.bound is None else self.growth * (values - history.now)
        if self.held is None:
            return values + self.change(values, push) - push
        change = self.change(values, jnp.where(self.held, self.given - values, push))
        return jnp.where(self.held, self.given, values + change - push)
