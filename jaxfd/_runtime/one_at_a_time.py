"""A chunk's options one at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from jaxfd._inputs.fields import leaves

T = TypeVar("T")


def one_at_a_time(task: Callable[..., T], together: int, *inputs: Any) -> T:
    """`task(*inputs)` for a chunk, written for one option and run on so many `together`.

    One option's rows already fill a CPU's vectors, and more would leave its cache.
    """
    values, structure = jax.tree.flatten(inputs)
    own = {k: leaf.value for k, leaf in enumerate(leaves(inputs)) if leaf.axes is not None}
    if len(own[0]) == 1:
        return task(*inputs)

    def one(own: dict[int, Array]) -> T:
        chunk = [own[k][None] if k in own else x for k, x in enumerate(values)]
        return jax.tree.map(lambda x: x[0], task(*jax.tree.unflatten(structure, chunk)))

    size = None if together == 1 else together
    return lax.map(jax.checkpoint(one, prevent_cse=False), own, batch_size=size)
