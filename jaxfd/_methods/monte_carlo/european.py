"""European options as the average of their discounted payoff (Feynman-Kac)."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.base import Contract
from ..._contracts.digital import Digital
from ..._contracts.payoff import Payoff
from ..._contracts.vanilla import Vanilla
from ..._inputs.fields import Numbers
from ..._markets.market import Market, carry, interest
from ..._models.base import Model
from ..._numerics import safe
from ..._numerics.refusals import no_slope
from .sampler import Mean, Sampler, check_work, normals
from .schedule import steps_of
from .walk import Noise, Sample, Walk, is_exact

_MOVING_JUMP = (
    "MonteCarlo cannot differentiate in a Payoff's parameters, since a sample does not see a jump "
    "move: use GreensIntegral() or FiniteDifference()"
)


def _final_dividend(market: Market, expiry: Array) -> Array:
    if (dividends := market.dividends) is None:
        return jnp.zeros_like(expiry)
    due = dividends.paid_by(expiry) & (dividends.times == expiry[:, None])
    return jnp.where(due, dividends.amounts, 0.0).sum(-1)


class MonteCarlo(Sampler):
    """European options by simulation. The error falls as the root of `paths`.

    Steps are exact under `BlackScholes`. Under any other model they are Euler steps in the log of
    the spot, with a bias of first order. Greeks come from likelihood ratios, so they hold for
    jumps too; barriers, Asians, two assets and Heston get prices alone. `sample_price` gives the
    confidence interval and the bias.

    Args:
        key: A JAX random key. Every option of a batch meets the same random numbers.
        paths: How many paths, mirrored ones included: at most 1e9, and 4e9 steps in all.
        steps: Steps to expiry, at most 10,000; each event can add one. The default is 1 where
            one step is exact, and 64 otherwise.
        antithetic: Whether each path is paired with its mirror image.
    """

    scope: ClassVar[str] = "Europeans, and leaves early exercise to LongstaffSchwartz"

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        if type(contract) not in (Vanilla, Digital, Payoff):
            return False
        check_work(self.paths, self.steps_under(model))
        return contract.is_european & model.one_factor

    def has_bias(self, model: Model) -> bool:
        return not is_exact(model)

    def _walk(self, contract: Contract, market: Market, model: Model, split: int = 1) -> Walk:
        count = self.steps_under(model)
        # Paths end on fixed multiples of the spot at which the payoff bends, so none crosses it.
        level = contract.level()
        if level is None:
            unit = lax.stop_gradient(market.spot)
        else:
            unit = level + _final_dividend(market, contract.expiry)
        steps = steps_of(contract, market, model, count, count, split)
        return Walk(market, model, steps, unit, split, steered=True)

    def discounted(self, contract: Contract, walk: Walk, noise: Noise, count: int) -> Sample:
        """What each of `count` paths pays, in today's money."""
        payoff = contract.payoff(walk.spots(walk.run(noise, count)[0].x))
        return jnp.exp(-interest(walk.market, contract.expiry)) * payoff

    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        expiry, walk = contract.expiry, self._walk(contract, market, model)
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
        if isinstance(contract, Payoff):
            price += no_slope(_MOVING_JUMP, (contract.function, contract.parameters))
            if market.dividends is not None:
                # A dividend at expiry moves the payoff's jumps as a parameter would.
                moves = safe.is_differentiated(market.dividends.amounts).sum(-1) > 0
                price *= jnp.where(moves & (_final_dividend(market, expiry) > 0), jnp.nan, 1.0)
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
