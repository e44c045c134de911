"""What the methods that share a solve have in common."""

import abc
from typing import Any, ClassVar, Self

from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method, private
from jaxfd._methods.checked import Checked
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.base import Model
from jaxfd._runtime.work import GroupWorker


class SharedSolve(Method, GroupWorker):
    """It is given a group of options, with one market and one model for them all.

    Those two are batches of one, or have no batch axis.
    """

    _replaces_grid: bool = private(False)

    steps_in_time: ClassVar[bool] = True

    def in_place_of_the_grid(self) -> Self:
        """Itself as `method=None` uses it: a price that it doubts goes to the grid after all."""
        return self._with(_replaces_grid=True)

    @property
    def _checks_itself(self) -> bool:
        return True

    def _finer(self, contract: Contract, market: Market, model: Model) -> list[Method]:
        if not self._replaces_grid:
            return []
        grid = FiniteDifference().specialised(contract, market, model)
        return [grid, *grid._finer(contract, market, model)]

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self._checked(contract, market, model).price

    @abc.abstractmethod
    def _checked(self, contract: Any, market: Market, model: Model) -> Checked: ...
