"""Values in every state that a contract lists, with the states down a first axis."""

import itertools
import math

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._description.choices import Parts
from jaxfd._description.terms import Terms

Values = Float[Array, "states points"]


def _axes(terms: Terms) -> list[Array]:
    return [jnp.asarray(x, float).ravel() for x in terms.state_values()]


def listed_states(terms: Terms) -> Parts:
    """Every combination of the listed values."""
    return tuple(x.reshape(-1, 1) for x in jnp.meshgrid(*_axes(terms), indexing="ij"))


def in_state(terms: Terms, values: Values, parts: Parts) -> Values:
    """`values` in other states, along straight lines between the listed ones and beyond them."""
    if len(values) == 1:
        return values
    if len(values) == 2:
        low, high = _axes(terms)[0]
        return values[:1] + (parts[0] - low) / (high - low) * (values[1:] - values[:1])
    sides, stride = [], len(values)
    for listed, part in zip(_axes(terms), parts, strict=True):
        stride //= len(listed)
        below = sum((jnp.int32(part >= x) for x in listed[1:-1]), jnp.int32(0))
        share = (part - listed[below]) / jnp.diff(listed)[below]
        sides.append([(below * stride, 1 - share), ((below + 1) * stride, share)])
    total = jnp.zeros(())
    for corner in itertools.product(*sides):
        rows, shares = zip(*corner, strict=True)
        row = jnp.atleast_2d(sum(rows))
        if row.shape[1] == 1:
            taken = values[row[:, 0]]
        else:
            taken = jnp.take_along_axis(values, row, 0, mode="promise_in_bounds")
        total += math.prod(shares) * taken
    return total
