"""Steps for a nine-point operator. Each gives what it adds to `values`, with a `source` term."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxfd._numerics.grids import Plane
from jaxfd._numerics.recurrence import linear, recur
from jaxfd._numerics.tridiagonal import Factors
from jaxfd._pde.operators.nine_point import PlaneOperator
from jaxfd._pde.operators.three_point import Steady

# The least weight at which the scheme is stable for every correlation, and the most accurate.
_THETA = 1 / 3


def _swap(values: Plane) -> Plane:
    return jnp.swapaxes(values, 0, -2)


def _implicit(lower: Plane, upper: Plane) -> Callable[[Plane], Plane]:
    """The inverse of `1 - theta stencil` along the first axis, factorised once for two solves."""
    lower, upper = _THETA * lower, _THETA * upper
    scale = Factors.of(Steady(lower, upper)).scale
    down, up = upper * scale, lower * scale

    def solve(rhs: Plane) -> Plane:
        scaled = scale * rhs
        (reduced,) = recur(linear, down, scaled, reverse=True, over=scaled)
        return recur(linear, up, reduced, over=reduced)[0]

    return solve


def forward_euler(operator: PlaneOperator, values: Plane, source: Plane | float) -> Plane:
    """First order, and stable only if the step is short."""
    return operator.apply(values) + source


def craig_sneyd(operator: PlaneOperator, values: Plane, source: Plane | float) -> Plane:
    """The modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009): second order, and stable."""
    in_x, in_y = _implicit(*operator.along_x), _implicit(*map(_swap, operator.along_y))

    def damped(change: Plane) -> Plane:
        return _swap(in_y(_swap(in_x(change))))

    euler = forward_euler(operator, values, source)
    return damped(euler + operator.apply(damped(euler), 1 / 2 - _THETA, 1 / 2))
