"""Fields on a grid. Nodes run along the first axis."""

from typing import Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

Field = Float[Array, "nodes *lanes"]
Plane = Float[Array, "x ... y lanes"]


def gaps(values: Field) -> tuple[Field, Field]:
    """Differences to the previous node and to the next; zero past either end."""
    # Padded zeros stay exact, where `x - x` can come out of a fused multiply-add as its rounding.
    steps, lanes = jnp.diff(values, axis=0), [(0, 0)] * (values.ndim - 1)
    return jnp.pad(steps, [(1, 0), *lanes]), jnp.pad(steps, [(0, 1), *lanes])


class Stencils(Protocol):
    """An operator on three points."""

    def stencil(self) -> tuple[Field, Field]:
        """The weights of `v[i-1] - v[i]` and `v[i+1] - v[i]`."""

    def mirrored(self) -> "Stencils":
        """The same operator, for a sweep that visits the nodes in reverse."""


def pick(table: Array, index: Int[Array, " lanes"]) -> Array:
    """`table[index]`, lane by lane."""
    return jnp.take_along_axis(table, index[None], axis=0, mode="clip")[0]
