"""European barrier options by simulation."""

import jax
import jax.numpy as jnp
from jax import Array

from ..._contracts.barrier import Barrier
from ..._contracts.base import Contract
from ..._markets.market import interest
from ..._models.base import Model
from ..._numerics import safe
from ..finite_difference.schedule import is_observed
from ..monte_carlo.schedule import drops_at_ends
from ..monte_carlo.unsteered import Unsteered
from ..monte_carlo.walk import Noise, Sample, Walk


def survival(contract: Barrier, start: Sample, end: Sample, variance: Array) -> Sample:
    """The chance that a Brownian bridge in the log of the spot touches neither barrier."""
    chance = jnp.where(contract.is_beyond(start) | contract.is_beyond(end), 0.0, 1.0)
    for level in (contract.lower, contract.upper):
        exists = (level > 0) & (level < jnp.inf) & (variance > 0) & (start > 0) & (end > 0)
        closeness = 2 * jnp.log(start / level) * jnp.log(end / level) / variance
        chance *= jnp.where(exists & (closeness > 0), -jnp.expm1(-closeness), 1.0)
    return chance


class SampledBarrier(Unsteered):
    """Each path carries its chance of being untouched, so touches between steps count too."""

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Barrier)

    def discounted(self, contract: Contract, walk: Walk, noise: Noise, count: int) -> Sample:
        assert isinstance(contract, Barrier)
        market, steps = walk.market, walk.steps
        # A date's look at the barriers comes after all its drops, in the last step to end on it.
        ends_date = steps.live & (steps.end > steps.start)
        ends_date &= is_observed(contract, steps.end)
        drops = drops_at_ends(steps, market)

        def visit(seen: tuple, index: Array, end: Sample, spent: Sample) -> tuple:
            before, alive, rebates = seen
            step = jax.tree.map(lambda x: x[index], steps)
            start, middle = jnp.maximum(before - step.cash, 0.0), (step.start + step.end) / 2
            between = survival(contract, start, end, spent)
            on_date = ends_date[index] & contract.is_beyond(safe.at_least(end - drops[index], 0.0))
            left = alive * jnp.where(contract.is_continuous, between, ~on_date)
            when = jnp.where(contract.is_beyond(start), step.start, middle)
            when = jnp.where(contract.is_continuous, when, step.end)
            return end, left, rebates + (alive - left) * jnp.exp(-interest(market, when))

        ones = jnp.ones((count, len(market.spot)))
        _, (spots, alive, rebates), _ = walk.run(
            noise, count, visit, (market.spot * ones, ones, 0 * ones)
        )
        payoff, discount = contract.payoff(spots), jnp.exp(-interest(market, contract.expiry))
        knock_in = discount * (payoff + alive * (contract.rebate - payoff))
        return jnp.where(
            contract.knocks_in, knock_in, discount * alive * payoff + contract.rebate * rebates
        )
