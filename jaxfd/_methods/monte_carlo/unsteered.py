"""Simulation for prices alone, where no likelihood ratio gives the Greeks."""

from typing import ClassVar

from jax import Array, lax

from ..._contracts.base import Contract
from ..._inputs.fields import Numbers
from ..._markets.market import Market
from ..._models.base import Model
from ..._numerics.refusals import no_slope
from .european import MonteCarlo
from .heston_walk import HestonWalk
from .sampler import EULER_STEPS, Mean, check_work, normals
from .schedule import steps_of
from .walk import Noise, Sample, Walk

_NO_GREEKS = (
    "MonteCarlo cannot differentiate path-dependent contracts, two assets or Heston, since a "
    "sample does not see a kink or a touch move: use FiniteDifference(), or for an Asian under "
    "Heston bump the inputs of MonteCarlo(key) with one key"
)


class Unsteered(MonteCarlo):
    scope: ClassVar[str] = "this contract and model only with European exercise"

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        check_work(self.paths, self.steps_under(model))
        return contract.is_european

    def steps_under(self, model: Model) -> int:
        # Even exact steps must be short, to follow the path.
        return self.steps or EULER_STEPS

    def has_bias(self, model: Model) -> bool:
        return True

    def _walk(self, contract: Contract, market: Market, model: Model, split: int = 1) -> Walk:
        count = self.steps_under(model)
        steps = steps_of(contract, market, model, count, count, split)
        return (Walk if model.one_factor else HestonWalk)(market, model, steps, market.spot, split)

    def _sample(
        self, contract: Contract, market: Market, model: Model, noise: Noise, count: int
    ) -> Sample:
        return self.discounted(contract, self._walk(contract, market, model), noise, count)

    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        refusal = no_slope(_NO_GREEKS, (contract, market, model))
        contract, market, model = lax.stop_gradient((contract, market, model))

        def sample(key: Array, count: int) -> Sample:
            noise = normals(key, count, self.antithetic)
            return self._sample(contract, market, model, noise, count)

        mean = self.average(sample, self.key)
        return Mean(contract.settled(market.spot, mean.value) + refusal, mean.error)
