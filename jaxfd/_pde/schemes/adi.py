"""Steps for a correlated operator. Each gives what it adds to `values`, with a `source` term."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxfd._numerics.grids import Plane
from jaxfd._numerics.recurrence import linear, recur
from jaxfd._numerics.tridiagonal import Factors
from jaxfd._pde.operators.correlated import CorrelatedOperator, Stencil
from jaxfd._pde.operators.three_point import Steady

# For two axes and for three, the least weight at which the scheme is stable for every correlation,
# and the most accurate (in 't Hout and Mishra, 2013).
_THETA = {2: 1 / 3, 3: 6 / 13}


def _implicit(stencil: Stencil, theta: float, axis: int) -> Callable[[Plane], Plane]:
    """The inverse of `1 - theta stencil` along an axis, factorised once for two solves."""
    lower, upper = (theta * jnp.swapaxes(x, 0, axis) for x in stencil)
    scale = Factors.of(Steady(lower, upper)).scale
    down, up = upper * scale, lower * scale

    def solve(rhs: Plane) -> Plane:
        scaled = scale * jnp.swapaxes(rhs, 0, axis)
        (reduced,) = recur(linear, down, scaled, reverse=True, over=scaled)
        return jnp.swapaxes(recur(linear, up, reduced, over=reduced)[0], 0, axis)

    return solve


def forward_euler(operator: CorrelatedOperator, values: Plane, source: Plane | float) -> Plane:
    """First order, and stable only if the step is short."""
    return operator.apply(values) + source


def craig_sneyd(operator: CorrelatedOperator, values: Plane, source: Plane | float) -> Plane:
    """The modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009): second order, and stable."""
    theta, axes = _THETA[len(operator.along)], operator.axes(values)
    solves = [_implicit(x, theta, axis) for x, axis in zip(operator.along, axes, strict=True)]

    def damped(change: Plane) -> Plane:
        for solve in solves:
            change = solve(change)
        return change

    euler = forward_euler(operator, values, source)
    return damped(euler + operator.apply(damped(euler), 1 / 2 - theta, 1 / 2))
