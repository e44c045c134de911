"""Solving `(1 - operator) v = rhs`, with derivatives that reuse the factorisation.

A derivative solves the same system for another right-hand side, and so does its own derivative.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.grids import Field, Stencils, gaps
from jaxfd._numerics.lazy import Change, Lazy
from jaxfd._numerics.recurrence import recur


def pivot(slack: Array, _: Array, operator: Stencils) -> tuple[Array, Array]:
    """A node's `slack` and `scale`, from the next node's slack.

    The slack is one less the `weight`. On a fine grid the weight is so near one that a recurrence
    in it would cancel, whereas this one only adds positive terms.
    """
    lower, upper = operator.stencil()
    kept = 1 + upper * slack
    scale = 1 / (kept + lower)
    return kept * scale, scale


def pivot_ratio(operator: Stencils, *_: Any) -> tuple[Array, ...]:
    """The slack's step, as `Recurrence.ratio` needs it."""
    lower, upper = operator.stencil()
    return upper, jnp.ones_like(lower), upper, 1 + lower


class Factors(NamedTuple):
    """An operator, and what eliminating from the last node leaves: the reciprocal pivots."""

    operator: Stencils
    scale: Field

    @staticmethod
    def of(operator: Stencils) -> "Factors":
        (scale,) = recur(pivot, operator, parts=2, hidden=1, ratio=pivot_ratio, reverse=True)
        return Factors(operator, scale)

    @property
    def weight(self) -> Field:
        """That of `v[i-1]` in `v[i]`."""
        return self.operator.stencil()[0] * self.scale

    def reduce(self, offset: Array, rhs: Lazy) -> Array:
        """From `v[i+1] = offset + ...` to the same offset one node earlier."""
        return (rhs.value + self.operator.stencil()[1] * offset) * self.scale


class Edge(NamedTuple):
    """Values `below` the node `first`, which is `offset + slope * free`.

    `free` is what that node would be, given the one before.
    """

    below: Lazy
    first: Array
    offset: Array
    slope: Array


def positions(field: Field) -> Field:
    """Each node's index, as a sweep's input."""
    # As a constant it is not made again at each step, which on a GPU would be a launch.
    indices = np.arange(len(field), dtype=field.dtype)
    return jnp.asarray(indices.reshape(-1, *[1] * (field.ndim - 1)))


def row_at(tree: Any, index: Array, like: Field) -> Any:
    """Each lane's row `index` of the fields in `tree`, which have as many axes as `like`."""

    def row(x: Any) -> Any:
        if jnp.ndim(x) < like.ndim or len(x) == 1:
            return x
        return jnp.take_along_axis(x, index.astype(jnp.int32), axis=0, mode="clip")

    return jax.tree.map(row, tree)


def is_shared(operator: Stencils, rhs: Lazy) -> bool:
    """Whether many lanes have one operator, which is then best factorised once."""
    return operator.stencil()[0].size < rhs.value.size


def reduced(factors: Factors, rhs: Lazy) -> Field:
    """The offsets that eliminating from the last node leaves."""
    return recur(_reduce, factors, rhs, reverse=True, over=rhs.spare)[0]


def _reduce(offset: Array, factors: Factors, rhs: Lazy) -> tuple[Array]:
    return (factors.reduce(offset, rhs),)


def _substitute(behind: Array, factors: Factors, offset: Array) -> tuple[Array]:
    return (offset + factors.weight * behind,)


def substitute_from(
    behind: Array, factors: Factors, offset: Array, node: Array, edge: tuple[Lazy, Array, Array]
) -> tuple[Array]:
    below, first, value = edge
    given = jnp.where(node < first, below.value, value)
    return (jnp.where(node > first, offset + factors.weight * behind, given),)


class Source(NamedTuple):
    """The right-hand side of a derivative: its own change, and the operator's on the solution."""

    rhs: Change
    operator: Change
    gaps: tuple[Field, Field] | None

    @staticmethod
    def of(rhs: Change, operator: Change, values: Field) -> "Source":
        return Source(rhs, operator, gaps(values) if operator.dots else None)

    @property
    def value(self) -> Field:
        if self.gaps is None:
            return self.rhs.value
        lower, upper = self.operator.through(lambda operator: operator.stencil())
        return self.rhs.value + upper * self.gaps[1] - lower * self.gaps[0]

    @property
    def spare(self) -> Field | None:
        return self.rhs.spare


@custom_jvp
def sweep(factors: Factors, rhs: Lazy, edge: Edge | None) -> tuple[Field, Array | None]:
    """The solution, and the `free` value at the edge, if there is one."""
    offsets = reduced(factors, rhs)
    if edge is None:
        return recur(_substitute, factors, offsets, over=offsets)[0], None
    own, offset = row_at((factors, offsets), edge.first, offsets)
    free = offset + own.weight * row_at(edge.below, edge.first - 1, offsets).value
    start = edge.below, edge.first, edge.offset + edge.slope * free
    return recur(substitute_from, factors, offsets, positions(offsets), start, over=offsets)[
        0
    ], free


@functools.partial(sweep.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (factors, rhs, edge), (factor_dots, rhs_dots, edge_dots) = primals, tangents
    values, free = sweep(*primals)
    changes = Change.of(rhs, rhs_dots), Change.of(factors.operator, factor_dots.operator)
    if edge is not None:
        offset = Change.of(edge[2:], edge_dots[2:]).through(lambda line: line[0] + line[1] * free)
        edge = edge._replace(below=Change.of(edge.below, edge_dots.below), offset=offset)
    return (values, free), sweep(factors, Source.of(*changes, values), edge)


def solve_free(operator: Stencils, rhs: Lazy) -> Field:
    return sweep(Factors.of(operator), rhs, None)[0]
