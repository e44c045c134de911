"""Europeans with two factors by simulation."""

import jax.numpy as jnp

from ..._contracts.base import Contract
from ..._contracts.two_assets import OnTwoAssets
from ..._markets.market import Market, carry, interest
from ..._markets.two_assets import assets
from ..._models.base import Model
from ..._models.heston import Heston
from ..._models.two_assets import TwoAssetBlackScholes
from ..._numerics import safe
from ..monte_carlo.unsteered import Unsteered
from ..monte_carlo.walk import Noise, Sample


class SampledHeston(Unsteered):
    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return contract.plain and isinstance(model, Heston)


class SampledAssets(Unsteered):
    """Both spots at expiry, in one exact step."""

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, OnTwoAssets)

    def steps_under(self, model: Model) -> int:
        return 1

    def has_bias(self, model: Model) -> bool:
        return False

    def _sample(
        self, contract: Contract, market: Market, model: Model, noise: Noise, count: int
    ) -> Sample:
        assert isinstance(contract, OnTwoAssets) and isinstance(model, TwoAssetBlackScholes)
        expiry, correlation = contract.expiry, model.correlation
        first, apart = noise(jnp.array(0)), noise(jnp.array(1))
        shocks = first, correlation * first + safe.sqrt(1 - correlation**2) * apart
        deviations = model.vol.T * jnp.sqrt(expiry)
        spots = (
            asset.spot * jnp.exp(carry(asset, expiry) + deviation * (z - deviation / 2))
            for asset, deviation, z in zip(assets(market), deviations, shocks, strict=True)
        )
        return jnp.exp(-interest(market, expiry)) * contract.pays(*spots)
