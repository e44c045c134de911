"""Any contract on one asset, made into one on the worst, the best or a basket of several."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.observables import Extremum, Observable, WeightedSum
from jaxfd._description.terms import Terms
from jaxfd._inputs.conversions import NumberLike, Numbers, as_series
from jaxfd._inputs.fields import FINITE, POSITIVE, Input, number


def _passed_on(name: str) -> Any:
    return property(lambda self: getattr(self.contract, name))


class OnSeveralAssets(Contract):
    """A `contract` whose spot is a function of several. Its own members see that one number.

    Where one array holds all the spots, they are on its last axis.
    """

    # The dates and the style are the inner contract's, and are no fields of this one.
    expiry: ClassVar = _passed_on("expiry")  # type: ignore[misc]
    style: ClassVar = _passed_on("style")  # type: ignore[misc]
    exercise_times: ClassVar = _passed_on("exercise_times")  # type: ignore[misc]
    floor: ClassVar = _passed_on("floor")

    contract: Contract = eqx.field(default=None)

    path_independent: ClassVar[bool] = False
    _is_on_several_assets: ClassVar[bool] = True

    def _set_contract(self, contract: Contract) -> None:
        if not isinstance(contract, Contract) or contract._is_on_several_assets:
            raise ValueError(
                f"{type(self).__name__} takes a contract on one asset, got {contract!r:.80}"
            )
        self.contract = contract

    _arguments = Input._arguments

    @abc.abstractmethod
    def _observable(self) -> Observable: ...

    @abc.abstractmethod
    def _for_each_asset(self) -> tuple[str, Numbers]:
        """The name and the value of its term that has a number for each asset."""

    def observed(self, spots: Array) -> Array:
        """The number that the inner contract sees as its spot."""
        return self._observable()(jnp.moveaxis(jnp.asarray(spots), -1, 0))

    def payoff(self, spot: Array) -> Array:
        return self.contract.payoff(self.observed(spot))

    def dates(self) -> Numbers | None:
        return self.contract.dates()

    def barriers(self) -> Any:
        return self.contract.barriers()

    def allows_exercise(self, time: Array) -> Numbers:
        return self.contract.allows_exercise(time)

    def may_exercise(self, spot: Array) -> Numbers:
        return self.contract.may_exercise(self.observed(spot))

    def unless_decided(self, spot: Array, price: Array) -> Array:
        return self.contract.unless_decided(self.observed(spot), price)

    def has_ended(self, spot: Array, price: Array) -> Array:
        return self.contract.has_ended(self.observed(spot), price)

    def living(self) -> Self:
        return self._with(contract=self.contract.living())

    def _parts(self) -> list[Contract]:
        return [self, self.contract]

    def _has_choices(self) -> bool:
        return self.contract._has_choices()

    def _notional(self, spot: Array) -> Numbers:
        return self.contract._notional(self.observed(spot))

    def _terms(self) -> Terms:
        return self.contract._terms()._with(observable=self._observable(), path_independent=False)


class _OnAnExtremum(OnSeveralAssets):
    initial: Numbers = number(POSITIVE, axes=1)

    def __init__(self, contract: Contract, initial: NumberLike = 1.0):
        self._set_contract(contract)
        self.initial = as_series("initial", initial)

    def _for_each_asset(self) -> tuple[str, Numbers]:
        return "initial", self.initial


class WorstOf(_OnAnExtremum):
    """Any contract on one asset, whose spot is the least of `spots / initial`.

    ```python
    fd.WorstOf(fd.Autocallable([0.5, 1.0], 1.0, 1.0, 0.02, 0.8, 0.7), initial=[250, 80, 31.5])
    ```

    Args:
        contract: Its strikes and levels are in the units of that ratio.
        initial: The spots when it was struck, along a last axis. One number serves all.
    """

    def _observable(self) -> Observable:
        return Extremum(self.initial, -1)


class BestOf(_OnAnExtremum):
    """As `WorstOf`, on the greatest of `spots / initial`."""

    def _observable(self) -> Observable:
        return Extremum(self.initial, 1)


class Basket(OnSeveralAssets):
    """Any contract on one asset, whose spot is the sum of `weights x spots`.

    Args:
        contract: Its strikes and levels are in money.
        weights: The units held of each asset, along a last axis. A negative one makes a spread.
            One number serves all.
    """

    weights: Numbers = number(FINITE, axes=1)

    def __init__(self, contract: Contract, weights: NumberLike):
        self._set_contract(contract)
        self.weights = as_series("weights", weights)

    def _for_each_asset(self) -> tuple[str, Numbers]:
        return "weights", self.weights

    def _observable(self) -> Observable:
        return WeightedSum(self.weights)

    def _notional(self, spot: Array) -> Numbers:
        """That on the gross holding, since a spread may be worth nothing."""
        return self.contract._notional(jnp.sum(jnp.abs(self.weights) * spot, axis=-1))
