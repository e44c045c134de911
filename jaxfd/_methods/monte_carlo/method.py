"""A price as the average of its discounted payoff (Feynman-Kac)."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market, carry, interest, is_escrowed
from jaxfd._methods.lowering import lowered
from jaxfd._methods.monte_carlo.sampler import EULER_STEPS, Mean, Sampler, check_work, normals
from jaxfd._methods.monte_carlo.schedule import drops_on, steps_of
from jaxfd._methods.monte_carlo.walk import Noise, Sample, Walk
from jaxfd._methods.simulation.estimate import Settings
from jaxfd._methods.simulation.method import Simulation
from jaxfd._methods.simulation.timetable import has_bias
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.refusals import no_slope

_MOVING_JUMP = (
    "MonteCarlo cannot differentiate in a Payoff's parameters, since a sample does not see a jump "
    "move: use GreensIntegral() or FiniteDifference()"
)


class MonteCarlo(Sampler):
    """Any contract on up to 50 assets, under any models, by simulation.

    Paths follow scrambled Sobol points along a Brownian bridge, on every core or device. Rights to
    exercise or to call go by regression, and are priced on fresh paths. One backward pass gives
    every first slope. `sample_price` gives the confidence interval and the bias of the steps.

    A European payoff of one spot under a one-factor model is priced on independent paths instead,
    by Euler steps, with Greeks of any order from likelihood ratios.

    Args:
        key: A JAX random key. Every option of a batch meets the same random numbers.
        paths: How many paths, mirrored ones included: at most 1e9, and 4e9 steps in all.
        steps: Steps to expiry, at most 10,000; each event can add one. The default is 1 where
            steps from one event to the next are exact, and 64 otherwise.
        antithetic: Whether each path is paired with its mirror image.
    """

    coverage: ClassVar = Simulation.coverage

    def _simulation(self) -> Simulation:
        words = jax.random.key_data(self.key)
        words = words if is_traced(words) else np.asarray(words)
        seed = words.reshape(-1, 2).sum(0, dtype=np.uint32)
        return Simulation(seed, Settings(self.paths, self.steps, self.antithetic))

    @staticmethod
    def _is_plain(contract: Contract, model: Model) -> bool:
        return contract.path_independent and model.one_factor

    def variants(self, contract: Contract, model: Model) -> list[Any]:
        check_work(self.paths, self.steps_under(model, contract))
        if type(self) is not MonteCarlo:
            return [self]
        return [self] * self._is_plain(contract, model) + [self._simulation()]

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        own = super().supports(contract, market, model)
        return own & contract.is_european if self._is_plain(contract, model) else own

    def steps_under(self, model: Model, contract: Contract | None = None) -> int:
        return self.steps or (EULER_STEPS if self.has_bias(model, contract) else 1)

    def has_bias(self, model: Model, contract: Contract | None = None) -> bool:
        """Whether the price depends on the steps."""
        if contract is None or self._is_plain(contract, model):
            american = contract is not None and not is_traced(contract.style)
            return not model.constant_vol or (american and may_be(contract.is_american))  # type: ignore[union-attr]
        return may_be(has_bias(contract._terms(), model._assets()))

    def _walk(self, contract: Contract, market: Market, model: Model, split: int = 1) -> Walk:
        count, (terms, process) = self.steps_under(model), lowered(contract, market, model)
        steps = steps_of(terms, process.asset, count, count, split)
        return Walk(process.asset, steps, market.spot, split)

    def discounted(self, contract: Contract, walk: Walk, noise: Noise, count: int) -> Sample:
        """What a European payoff pays on each of `count` paths, in today's money."""
        spots = walk.spots(walk.run(noise, count)[0].x)
        return jnp.exp(-interest(walk.market, contract.expiry)) * contract.payoff(spots)

    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        if self._is_plain(contract, model):
            return self._with_greeks(contract, market, model)
        return Mean(*self._simulation().estimate(contract, market, model)[:2])

    def _with_greeks(self, contract: Contract, market: Market, model: Model) -> Mean:
        """Paths end on fixed multiples of any strike, so none crosses it when an input moves."""
        expiry, unit = contract.expiry, lax.stop_gradient(market.spot)
        kept, cash = drops_on(expiry, market)
        if (strike := contract._terms().payoff.level()) is not None:
            unit = (strike + cash * (not is_escrowed(market))) / kept
        walk = self._walk(contract, market, model)._replace(unit=unit, steered=True)
        # A weight's derivatives average to zero, so taking out a typical payoff only cuts noise.
        typical = lax.stop_gradient(contract.payoff(market.spot * jnp.exp(carry(market, expiry))))

        def sample(key: Array, count: int) -> Sample:
            paths, _, _ = walk.run(normals(key, count, self.antithetic), count)
            return (contract.payoff(walk.spots(paths.x)) - typical) * jnp.exp(paths.log_weight)

        mean = self.average(sample, self.key)
        discount = jnp.exp(-interest(market, expiry))
        price = discount * (typical + mean.value)
        price = jnp.where(price < contract.floor, contract.floor, price)
        price = jnp.where(expiry > 0, price, contract.payoff(market.spot))
        if strike is None:
            # The first leaf is the expiry, which moves no jump.
            price += no_slope(_MOVING_JUMP, jax.tree.leaves(contract)[1:])
            if market.dividends is not None:
                # A dividend at expiry moves the payoff's jumps as a parameter would.
                sizes = jax.tree.leaves(market.dividends)[1:]
                moves = sum(safe.is_differentiated(x).sum(-1) for x in sizes) > 0
                price *= jnp.where(moves & ((cash > 0) | (kept < 1)), jnp.nan, 1.0)
        return Mean(price, lax.stop_gradient(discount) * mean.error)

    def bias(self, contract: Contract, market: Market, model: Model) -> Mean:
        """Euler's bias C/m, as twice the change from m to 2m steps along the same paths."""
        coarse, fine = (self._walk(contract, market, model, split) for split in (1, 2))

        def sample(key: Array, count: int) -> Sample:
            whole = normals(key, count, self.antithetic)
            # No step has this index, so the midpoints' noise is independent of the steps'.
            bridge = normals(jax.random.fold_in(key, 2**31 - 1), count, self.antithetic)

            def halves(index: Array) -> Array:
                sign = 1 - 2 * (index % 2)
                return (whole(index // 2) + sign * bridge(index // 2)) / math.sqrt(2)

            rough = self.discounted(contract, coarse, whole, count)
            return 2 * (rough - self.discounted(contract, fine, halves, count))

        return self.average(sample, self.key)
