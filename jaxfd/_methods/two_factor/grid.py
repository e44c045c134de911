"""What the grids in two dimensions share."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._contracts.base import Contract
from ..._inputs.fields import Numbers, check_integer, is_traced, leaves
from ..._markets.market import Market, dividend_count
from ..._models.base import Model
from ..finite_difference.method import FiniteDifference
from .schedule import most_graded_blocks

C = TypeVar("C", bound=Contract)
T = TypeVar("T")

_ON_AN_ACCELERATOR = 64
MOST_NODES = 2048
BLOCK_STEPS = 4
"""Steps per block on the finest grid, which leaves room to halve them twice."""


def living(contract: C) -> C:
    """An expired option is solved for some harmless life, and then given its payoff."""
    life = jnp.where(contract.expiry > 0, contract.expiry, 1e-3)
    return eqx.tree_at(lambda contract: contract.expiry, contract, life)


def may_be_american(contract: Contract) -> bool:
    return is_traced(contract.style) or bool(np.any(contract.is_american))


def singly(task: Callable[..., T], *inputs: Any) -> T:
    """`task(*inputs)` for a chunk, an option at a time.

    One option's rows already fill a CPU's vectors, and more would leave its cache.
    """
    values, structure = jax.tree.flatten(inputs)
    own = {k: leaf.value for k, leaf in enumerate(leaves(inputs)) if leaf.axes is not None}
    if len(own[0]) == 1:
        return task(*inputs)

    def one(own: dict[int, Array]) -> T:
        chunk = [own[k][None] if k in own else x for k, x in enumerate(values)]
        return jax.tree.map(lambda x: x[0], task(*structure.unflatten(chunk)))

    together = None if jax.default_backend() == "cpu" else _ON_AN_ACCELERATOR
    return lax.map(jax.checkpoint(one, prevent_cse=False), own, batch_size=together)


class PlaneGrid(FiniteDifference):
    """The modified Craig-Sneyd scheme, with Ikonen-Toivanen exercise."""

    # A plain call sends options one at a time, and a traced one leaves them all to `singly`.
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 2**20)
    american: ClassVar[bool] = True
    """Whether it has the code for American exercise."""

    def __check_init__(self) -> None:
        if self.nodes is not None:
            check_integer("with two factors, nodes", self.nodes, 32, MOST_NODES)

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        events = dividend_count(market, contract.expiry)
        if contract.exercise_times is not None:
            events = events + contract.exercise_dates().sum(-1)
        return events + contract.expiry / (1 + contract.expiry)

    @abc.abstractmethod
    def _price(self, contract: Contract, market: Market, model: Model) -> Array:
        """The prices of a chunk, solved side by side."""

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return singly(self._price, contract, market, model)

    def _most_rows(self, contract: Contract, market: Market, model: Model) -> int:
        """About how many times `solve` keeps."""
        series = (x.value.shape[-1] for x in leaves((contract, market)) if x.axes == 1)
        return 2 * most_graded_blocks(self._size(contract, model)[1], 1 + sum(series) // 2)
