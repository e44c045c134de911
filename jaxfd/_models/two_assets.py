"""Two lognormal assets."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._description.process import Process
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, between, number, unchecked
from jaxfd._markets.market import Market
from jaxfd._markets.pairs import as_pair
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arrays import namespace


class TwoAssetBlackScholes(Model):
    """Two lognormal spots with correlated shocks.

    Args:
        vol: Their vols, along a last axis of 2. One number serves both.
        correlation: Between their shocks, from -1 to 1.
    """

    vol: Numbers = number(NON_NEGATIVE, axes=1)
    correlation: Numbers = number(between(-1.0, 1.0))

    one_factor: ClassVar[bool] = False
    _is_of_several_assets: ClassVar[bool] = True

    def __init__(self, vol: NumberLike, correlation: NumberLike):
        self.vol = as_pair("vol", vol)
        self.correlation = as_numbers("correlation", correlation)

    def local_vol(self, spot: Array, time: Array) -> Array:
        """The larger vol: a guide to scale, and no way to price."""
        return jnp.max(self.vol, axis=-1)

    def covariance(self) -> tuple[Array, Array, Array]:
        """Per year: the first log spot's variance, the covariance, and the second's variance."""
        first, second = self.vol[..., 0], self.vol[..., 1]
        return first**2, self.correlation * first * second, second**2

    def _assets(self) -> list[Model]:
        return [unchecked(BlackScholes, self.vol[..., k]) for k in range(2)]

    def _with_assets(self, models: Sequence[Any], change: Numbers | None = None) -> Self:
        correlation = self.correlation if change is None else self.correlation + change[..., 0, 1]
        return self._with(
            vol=namespace(models).stack([x.vol for x in models], -1), correlation=correlation
        )

    def _process(self, market: Market) -> Process:
        xp, models = namespace(self), self._assets()
        each = (x._process(own).asset for x, own in zip(models, market._assets(), strict=True))
        matrix = xp.where(np.eye(2, dtype=bool), 1.0, self.correlation[..., None, None])
        return Process(tuple(each), matrix)

    def with_vol_shift(self, shift: Array) -> Self:
        return eqx.tree_at(lambda model: model.vol, self, self.vol + shift[:, None])

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        return self.vol.min(-1)
