"""European options on an average by simulation."""

import jax.numpy as jnp
from jax import Array

from ..._contracts.asian import Averaged
from ..._contracts.base import Contract
from ..._markets.market import interest
from ..._models.base import Model
from ..._numerics import safe
from ..finite_difference.schedule import count_on
from ..monte_carlo.schedule import drops_at_ends
from ..monte_carlo.unsteered import Unsteered
from ..monte_carlo.walk import Noise, Sample, Walk


class SampledAsian(Unsteered):
    """A continuous average is taken by the trapezium rule."""

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Averaged)

    def discounted(self, contract: Contract, walk: Walk, noise: Noise, count: int) -> Sample:
        assert isinstance(contract, Averaged)
        market, steps = walk.market, walk.steps
        lengths, drops = steps.live * (steps.end - steps.start), drops_at_ends(steps, market)
        fixings = (lengths > 0) * count_on(contract, steps.end)

        def term(spots: Sample) -> Sample:
            spots = jnp.maximum(spots, 1e-30)
            return jnp.where(contract.is_geometric, jnp.log(spots), spots)

        def visit(seen: tuple, index: Array, end: Sample, _: Sample) -> tuple:
            before, total = seen
            if contract.fixing_times is not None:
                return end, total + fixings[index] * term(end - drops[index])
            return end, total + lengths[index] * (term(before - steps.cash[index]) + term(end)) / 2

        zeros = jnp.zeros((count, len(market.spot)))
        spots, total = walk.run(noise, count, visit, (market.spot + zeros, zeros))[1]
        recent = safe.divide(total, contract.future)
        recent = jnp.where(contract.is_geometric, jnp.exp(recent), recent)
        payoff = contract.pays(spots, contract.running(spots, recent, contract.future))
        return jnp.exp(-interest(market, contract.expiry)) * payoff
