"""European barrier options by simulation."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.barrier import Barrier
from ..._contracts.base import Contract
from ..._inputs.fields import Numbers
from ..._markets.market import Market, interest
from ..._models.base import Model
from ..._numerics import safe
from ..._numerics.refusals import no_slope
from ..finite_difference.schedule import is_observed
from ..monte_carlo.european import MonteCarlo
from ..monte_carlo.sampler import EULER_STEPS, Mean, check_work, normals
from ..monte_carlo.schedule import steps_of
from ..monte_carlo.walk import Noise, Sample, Walk

_NO_GREEKS = (
    "MonteCarlo cannot differentiate a Barrier, since a sample does not see a path start to "
    "touch: use FiniteDifference(), or leave method unset"
)


def survival(contract: Barrier, start: Sample, end: Sample, variance: Array) -> Sample:
    """The chance that a Brownian bridge in the log of the spot touches neither barrier."""
    chance = jnp.where(contract.is_beyond(start) | contract.is_beyond(end), 0.0, 1.0)
    for level in (contract.lower, contract.upper):
        exists = (level > 0) & (level < jnp.inf) & (variance > 0) & (start > 0) & (end > 0)
        closeness = 2 * jnp.log(start / level) * jnp.log(end / level) / variance
        chance *= jnp.where(exists & (closeness > 0), -jnp.expm1(-closeness), 1.0)
    return chance


class SampledBarrier(MonteCarlo):
    """Each path carries its chance of being untouched, so touches between steps count too."""

    scope: ClassVar[str] = "a Barrier only if it is European"

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        return isinstance(contract, Barrier) and model.one_factor

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        check_work(self.paths, self.steps_under(model))
        return contract.is_european

    def steps_under(self, model: Model) -> int:
        # Even exact steps must be short, to time a rebate and to part two barriers.
        return self.steps or EULER_STEPS

    def _walk(self, contract: Contract, market: Market, model: Model, split: int = 1) -> Walk:
        count = self.steps_under(model)
        steps = steps_of(contract, market, model, count, count, split)
        return Walk(market, model, steps, market.spot)

    def discounted(self, contract: Contract, walk: Walk, noise: Noise, count: int) -> Sample:
        assert isinstance(contract, Barrier)
        market, steps = walk.market, walk.steps
        # A date's look at the barriers comes after all its drops, in the last step to end on it.
        ends_date = steps.live & (steps.end > steps.start)
        ends_date &= is_observed(contract, steps.end)
        drops = jnp.zeros_like(steps.end)
        if (dividends := market.dividends) is not None:
            due = dividends.paid_by(contract.expiry) & (dividends.times == steps.end[..., None])
            drops = jnp.where(due, dividends.amounts, 0.0).sum(-1)

        def visit(seen: tuple[Sample, ...], index: Array, end: Sample) -> tuple[Sample, ...]:
            before, alive, rebates = seen
            step = jax.tree.map(lambda x: x[index], steps)
            start, middle = jnp.maximum(before - step.cash, 0.0), (step.start + step.end) / 2
            vol = walk.model.local_vol(jnp.where(start > 0, start, market.spot), middle)
            between = survival(contract, start, end, vol**2 * (step.end - step.start))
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

    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        assert isinstance(contract, Barrier)
        refusal = no_slope(_NO_GREEKS, (contract, market, model))
        contract, market, model = lax.stop_gradient((contract, market, model))
        walk = self._walk(contract, market, model)

        def sample(key: Array, count: int) -> Sample:
            return self.discounted(contract, walk, normals(key, count, self.antithetic), count)

        mean = self.average(sample, self.key)
        return Mean(contract.settled(market.spot, mean.value) + refusal, mean.error)
