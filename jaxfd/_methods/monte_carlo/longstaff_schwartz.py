"""Early exercise by simulation and regression (Longstaff and Schwartz, 2001)."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, check_integer
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._markets.market import Market, interest
from jaxfd._methods.coverage import ONE_FACTOR, Coverage
from jaxfd._methods.lowering import lowered
from jaxfd._methods.monte_carlo.policy import fit_policy
from jaxfd._methods.monte_carlo.sampler import EULER_STEPS, Mean, Sampler, check_work, normals
from jaxfd._methods.monte_carlo.schedule import steps_of
from jaxfd._methods.monte_carlo.walk import Sample, Walk
from jaxfd._models.base import Model, Shifted
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.loops import if_any
from jaxfd._numerics.refusals import no_curvature

_MAX_STEPS = 1000
# The fit keeps its paths, so it has at most this many, and this many spots for each option.
_FIT_PATHS, _FIT_SPOTS = 2**16, 2**23
# Bumps as shares of the deviation and of the vol. Smaller ones would be lost in the noise.
_SPOT_BUMP, _VOL_BUMP = 0.2, 0.15
_FROZEN_POLICY = (
    "LongstaffSchwartz has second derivatives only in the spot and a parallel shift of the vol, "
    "since a sample does not see the exercise boundary move: use FiniteDifference()"
)


def _vol(model: Model) -> Array | None:
    """The field that moves the vol in parallel, if there is one."""
    if isinstance(model, Shifted):
        return model.shift
    return model.vol if behaves_as(model, BlackScholes) else None


def _at(market: Market, model: Model, spot: Array, vol: Array) -> tuple[Market, Model]:
    market = eqx.tree_at(lambda market: market.spot, market, spot)
    return market, model if _vol(model) is None else eqx.tree_at(_vol, model, vol)


class LongstaffSchwartz(Sampler):
    """Vanillas with early exercise: a policy is fitted to some paths, and followed on fresh ones.

    The price is biased low, since no policy beats the best and an American can be exercised only
    at the steps. The interval from `sample_price` covers the sampling error and not that bias.

    Args:
        key: A JAX random key. Every option of a batch meets the same random numbers.
        paths: Paths to price on, as for `MonteCarlo`. As many again fit the policy, up to 65,536.
        steps: An American's chances to exercise, and Euler steps where the vol is not constant:
            64 by default, and at most 1,000.
        antithetic: Whether each path is paired with its mirror image.
    """

    mixes_with_rates: ClassVar[bool] = False
    coverage: ClassVar = (Coverage((Vanilla,), requirements=(ONE_FACTOR,)),)
    fewest_paths: ClassVar[int] = 100

    def __check_init__(self) -> None:
        check_integer("steps", self.steps or EULER_STEPS, 1, _MAX_STEPS)
        check_work(self.paths, self.steps or EULER_STEPS)

    def field_size(self) -> int:
        return _FIT_SPOTS

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        return contract.style

    def _held(self, contract: Contract, market: Market, model: Model) -> Mean:
        """The value of not exercising today.

        First derivatives follow each path to its own date of exercise. To first order that date
        does not matter, because the holder is indifferent at the boundary.
        """
        most = self.steps_under(model)
        wanted = jnp.where(contract.is_american | (not model.constant_vol), most, 1)
        terms, process = lowered(contract, market, model)
        steps = steps_of(terms, process.asset, wanted, most)
        walk = Walk(process.asset, steps, lax.stop_gradient(market.spot))
        discounts = jnp.exp(-interest(market, steps.end))

        fit_key, price_key = jax.random.split(self.key)
        rows = max(most, len(steps.live) - most)
        count = min(self.paths, _FIT_PATHS, _FIT_SPOTS // rows // 2 * 2)
        held, payoff, factors = lax.stop_gradient((walk[:3], terms.payoff, discounts))
        spots = Walk(*held).run(normals(fit_key, count, self.antithetic), count, keep=True)[2]
        policy = fit_policy(payoff, spots, factors, steps.exercisable)

        def visit(seen: tuple[Sample, Array], index: Array, spots: Sample, _: object) -> tuple:
            received, stopped = seen
            rule = jax.tree.map(lambda x: x[index], policy)
            stops = rule.exercises(payoff, lax.stop_gradient(spots))
            now = discounts[index] * contract.payoff(spots)
            return jnp.where(stopped, received, now), stopped | stops

        def sample(key: Array, count: int) -> Sample:
            nothing = jnp.zeros((count, len(market.spot)))
            noise = normals(key, count, self.antithetic)
            return walk.run(noise, count, visit, (nothing, nothing > 0))[1][0]

        return self.average(sample, price_key)

    def _expansion(
        self, contract: Contract, market: Market, model: Model, spot: Array, vol: Array
    ) -> Array:
        """Delta, vega, gamma, vanna and volga of `_held`, stacked.

        Second derivatives must see paths cross the boundary, and the boundary move. So they are
        differences of first derivatives between bumped samples, each with its own policy.
        """
        level = jnp.abs(model.local_vol(spot, contract.expiry / 2))
        deviation = jnp.clip(level * safe.sqrt(contract.expiry), 1e-4, 1.0)
        h, k = _SPOT_BUMP * deviation * spot, _VOL_BUMP * level

        def slope(plan: Array) -> Array:
            point = spot + plan[0] * h, vol + plan[1] * k
            direction = tuple(jnp.full_like(spot, x) for x in plan[2:])
            return jax.jvp(
                lambda *point: self._held(contract, *_at(market, model, *point)).value,
                point,
                direction,
            )[1]

        # Each row: the bumps in spot and vol, then the direction of the derivative.
        plans = [[0, 0, 1, 0], [0, 0, 0, 1]]
        for side in (1, -1):
            plans += [[side, 0, 1, 0], [0, side, 1, 0], [0, side, 0, 1]]
        slopes = lax.map(slope, jnp.array(plans, float))
        curvatures = safe.divide(slopes[2:5] - slopes[5:], 2 * jnp.stack([h, k, k]))
        return jnp.concatenate([slopes[:2], curvatures])

    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        vol = _vol(model)
        free = market.spot, jnp.zeros_like(market.spot) if vol is None else vol
        constant = lax.stop_gradient(free)
        others = contract, *_at(market, model, *constant)
        held = self._held(*others)

        fixed = lax.stop_gradient(others)
        delta, vega, gamma, vanna, volga = if_any(
            safe.is_differentiated(free[0]) + safe.is_differentiated(free[1]) > 0,
            lambda _: self._expansion(*fixed, *constant),
            jnp.zeros((5, len(market.spot))),
        )
        ds, dv = free[0] - constant[0], free[1] - constant[1]
        price = held.value + ds * (delta + gamma * ds / 2 + vanna * dv)
        price += dv * (vega + volga * dv / 2) + no_curvature(_FROZEN_POLICY, free, others)
        payoff = contract.payoff(market.spot)
        stop = (contract.expiry <= 0) | (contract.may_exercise(market.spot) & (price < payoff))
        return Mean(jnp.where(stop, payoff, price), held.error)
