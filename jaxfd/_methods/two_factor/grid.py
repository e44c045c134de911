"""What the grids in two dimensions share."""

from typing import ClassVar, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._contracts.base import Contract
from ..._inputs.fields import Numbers, check_integer, is_traced, leaves
from ..._markets.market import Market, dividend_count
from ..._models.base import Model
from ..finite_difference.method import FiniteDifference
from .schedule import most_graded_blocks

C = TypeVar("C", bound=Contract)

MOST_NODES = 2048
BLOCK_STEPS = 4
"""Steps per block on the finest grid, which leaves room to halve them twice."""


def living(contract: C) -> C:
    """An expired option is solved for some harmless life, and then given its payoff."""
    life = jnp.where(contract.expiry > 0, contract.expiry, 1e-3)
    return eqx.tree_at(lambda contract: contract.expiry, contract, life)


def may_be_american(contract: Contract) -> bool:
    return is_traced(contract.style) or bool(np.any(contract.is_american))


class PlaneGrid(FiniteDifference):
    """The modified Craig-Sneyd scheme, with Ikonen-Toivanen exercise."""

    # One option's rows already fill the vector lanes, and more would leave the cache.
    chunk_sizes: ClassVar[tuple[int, int]] = (1, 8)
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

    def _most_rows(self, contract: Contract, market: Market, model: Model) -> int:
        """About how many times `solve` keeps."""
        series = (x.value.shape[-1] for x in leaves((contract, market)) if x.axes == 1)
        return 2 * most_graded_blocks(self._size(contract, model)[1], 1 + sum(series) // 2)
