"""The one number that a contract on several assets sees as its spot.

Spots are stacked along a first axis, one for each asset. The terms have the assets on their last.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct, static
from jaxfd._numerics import safe
from jaxfd._numerics.correlation import FEW_ASSETS, correlated

Spots = Array | Sequence[Array]


def _scaled(spots: Spots, factors: Numbers) -> Spots:
    """Each spot times its factor. A few assets are kept apart, which compiles to quicker code."""
    factors = jnp.moveaxis(jnp.broadcast_to(factors, (*factors.shape[:-1], len(spots))), -1, 0)
    if len(spots) <= FEW_ASSETS or isinstance(spots, Sequence):
        return [x * factor for x, factor in zip(spots, factors, strict=True)]
    return spots * jnp.expand_dims(factors, range(1, 1 + spots.ndim - factors.ndim))


def _folded(pair: Any, along: Any, spots: Spots) -> Array:
    return functools.reduce(pair, spots) if isinstance(spots, list) else along(spots, axis=0)


class Observable(Struct):
    """A function of the spots."""

    is_positive: ClassVar[bool] = False
    """Whether it is one of the spots, to scale, and so moves in proportion to its level."""

    @abc.abstractmethod
    def __call__(self, spots: Spots) -> Array: ...

    @property
    def keeps_its_sign(self) -> Numbers:
        """Whether it never passes zero."""
        return np.bool_(self.is_positive)

    def size(self, level: Array, spots: Array) -> Array:
        """What its moves are in proportion to, near a `level` and these `spots`."""
        return jnp.abs(level)

    def variance(self, spots: Array, deviations: Array, correlation: Array) -> Array:
        """That of its move, or its log's if it `is_positive`, from the log spots' `deviations`."""
        return jnp.mean(deviations**2, axis=0)

    def least_variance(self, spots: Array, deviations: Array, correlation: Array) -> Array:
        """That of its move over its `size`, where it is lowest: how sharp its density can be."""
        least = jnp.min(jnp.where(deviations > 0, deviations**2, jnp.inf), axis=0)
        return jnp.where(least < jnp.inf, least, 0.0)

    def ridge(self) -> tuple[Numbers, Numbers]:
        """Whether it has a kink along a fixed ratio of the first two spots, and that ratio."""
        return False, 1.0

    def drivers(self, spots: Array) -> list[Array]:
        """The few numbers, beside itself, that say most about where it goes next."""
        return list(spots)


class Extremum(Observable):
    """The greatest of `spots / initial` if `side` is 1, and the least if it is -1."""

    initial: Numbers
    side: int = static(1)

    is_positive: ClassVar[bool] = True

    def __call__(self, spots: Spots) -> Array:
        extremes = (jnp.maximum, jnp.max) if self.side > 0 else (jnp.minimum, jnp.min)
        return _folded(*extremes, _scaled(spots, 1 / self.initial))

    def variance(self, spots: Array, deviations: Array, correlation: Array) -> Array:
        """That of the asset which is now the extreme."""
        leads = self.side * (jnp.stack(_scaled(spots, 1 / self.initial)) - self(spots)) >= 0
        own = jnp.where(leads, deviations**2, 0.0)
        return _folded(jnp.maximum, jnp.max, list(own) if len(own) <= FEW_ASSETS else own)

    def ridge(self) -> tuple[Numbers, Numbers]:
        return True, self.initial[..., 0] / self.initial[..., min(1, self.initial.shape[-1] - 1)]

    def drivers(self, spots: Array) -> list[Array]:
        """How far the second in rank is behind it, and the third."""
        ranks: list[Array] = []
        for value in _scaled(spots, self.side / self.initial):
            for place, held in enumerate(ranks):
                ranks[place], value = jnp.maximum(held, value), jnp.minimum(held, value)
            ranks = [*ranks, value][:3]
        return [safe.divide(ranks[0] - x, jnp.abs(ranks[0] + x)) for x in ranks[1:]]


class WeightedSum(Observable):
    """The sum of `weights x spots`."""

    weights: Numbers

    def __call__(self, spots: Spots) -> Array:
        return _folded(jnp.add, jnp.sum, _scaled(spots, self.weights))

    @property
    def keeps_its_sign(self) -> Numbers:
        return (self.weights >= 0).all()

    def size(self, level: Array, spots: Array) -> Array:
        gross = WeightedSum(abs(self.weights))(spots)
        return jnp.where(self.keeps_its_sign, jnp.abs(level), gross / 2)

    def variance(self, spots: Array, deviations: Array, correlation: Array) -> Array:
        moves = jnp.stack(_scaled(spots, self.weights)) * deviations
        return jnp.sum(moves * correlated(correlation, moves), axis=0)

    def least_variance(self, spots: Array, deviations: Array, correlation: Array) -> Array:
        gross = WeightedSum(abs(self.weights))(spots)
        return safe.divide(self.variance(spots, deviations, correlation), gross**2)

    def drivers(self, spots: Array) -> list[Array]:
        """The holdings of two or three assets; of more, how unequal they are."""
        holdings = jnp.stack(_scaled(spots, self.weights))
        return list(holdings[1:]) if len(spots) <= 3 else [jnp.sqrt(jnp.sum(holdings**2, axis=0))]


class OwnPayoff(Observable):
    """A payoff of several spots, for a contract that has no other terms."""

    payoff: Callable[[Spots], Array]

    def __call__(self, spots: Spots) -> Array:
        return self.payoff(tuple(spots))
