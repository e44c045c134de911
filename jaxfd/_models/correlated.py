"""Several assets, each under its own model, with correlated shocks."""

import functools
from collections.abc import Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._description.process import Process
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, first_failure, require
from jaxfd._inputs.fields import Rule, number
from jaxfd._markets.joint import MOST_ASSETS
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._numerics.correlation import ROUNDING


def _could_be_correlations(matrix: Numbers) -> Numbers:
    """Of one whose eigenvalues cannot be looked at, because it is traced."""
    diagonal = np.eye(matrix.shape[-1]) * (matrix - 1)
    return (abs(matrix) <= 1 + ROUNDING) & (abs(diagonal) + abs(matrix - matrix.mT) <= ROUNDING)


_MATRIX = Rule("from -1 to 1, symmetric, and 1 on its diagonal", _could_be_correlations, 0.0, None)


class Correlated(Model):
    """Spots that each follow their own model, with `dW_i dW_j = correlation[i, j] dt`.

    The part of a stochastic vol's shock that its own spot does not explain has that same
    correlation between assets. Jumps are independent.

    Args:
        models: A model of one asset for each, in the order of the markets.
        correlation: A matrix on the last two axes; or one number for every pair, or a list of
            such numbers for a batch.
    """

    models: tuple[Model, ...]
    correlation: Numbers = number(_MATRIX, axes=2)

    one_factor: ClassVar[bool] = False
    _is_of_several_assets: ClassVar[bool] = True

    def __init__(self, models: Sequence[Model], correlation: NumberLike):
        if not isinstance(models, list | tuple):
            raise ValueError(f"models must be a list of models, got {models!r:.80}")
        if not 1 <= (count := len(models)) <= MOST_ASSETS:
            raise ValueError(f"models must hold 1 to {MOST_ASSETS} assets, got {count}")
        for place, model in enumerate(models):
            if not isinstance(model, Model) or model._is_of_several_assets:
                raise ValueError(f"models[{place}] must be a model of one asset, got {model!r:.80}")
        self.models, given = tuple(models), as_numbers("correlation", correlation)
        if given.ndim < 2:
            require("correlation", given, abs(given) <= 1, "from -1 to 1")
            given = namespace(given).where(np.eye(count, dtype=bool), 1.0, given[..., None, None])
        if given.shape[-2:] != (count, count):
            raise ValueError(
                f"correlation must be {count} by {count} for {count} models, "
                f"got shape {given.shape}"
            )
        self.correlation = given

    def __check_init__(self) -> None:
        if is_traced(self.correlation):
            return
        matrix = np.asarray(self.correlation)
        require("correlation", matrix, _MATRIX.holds(matrix), _MATRIX.requirement)
        lowest = np.linalg.eigvalsh(matrix)[..., 0]
        if not (sound := lowest >= -ROUNDING).all():
            index, where = first_failure(sound)
            raise ValueError(
                f"correlation must be positive semidefinite, but its lowest eigenvalue{where} is "
                f"{lowest[index]:.4g}"
            )

    def local_vol(self, spot: Array, time: Array) -> Array:
        """The largest vol: a guide to scale, and no way to price."""
        vols = (x.local_vol(spot[..., k], time) for k, x in enumerate(self.models))
        return functools.reduce(jnp.maximum, vols)

    def with_vol_shift(self, shift: Array) -> Self:
        return self._with(models=tuple(x.with_vol_shift(shift) for x in self.models))

    def _assets(self) -> Sequence[Model]:
        return self.models

    def _with_assets(self, models: Sequence[Model], change: Numbers | None = None) -> Self:
        correlation = self.correlation if change is None else self.correlation + change
        return self._with(models=tuple(models), correlation=correlation)

    def _process(self, market: Market) -> Process:
        pairs, on_diagonal = (
            zip(self.models, market._assets(), strict=True),
            np.eye(len(self.models)) > 0,
        )
        matrix = (self.correlation + self.correlation.mT) / 2
        matrix = namespace(matrix).where(on_diagonal, 1.0, matrix)
        return Process(tuple(x._process(own).asset for x, own in pairs), matrix)

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        return np.min([x.lowest_vol(spot[..., k], expiry) for k, x in enumerate(self.models)], 0)

    def _is_ruled_by_first_days(self, expiry: np.ndarray) -> np.ndarray:
        return functools.reduce(
            np.logical_or, (x._is_ruled_by_first_days(expiry) for x in self.models)
        )
