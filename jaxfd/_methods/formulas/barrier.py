"""European barrier options under constant coefficients, by the method of images.

In the log of the spot, the density of paths that have touched neither barrier is the free normal
density plus and minus its mirror images. One barrier needs one image, and two need a series.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.touch import Touch
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, carry, interest
from jaxfd._methods.formulas.black import black
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace

# Reflections each way. With the life's deviation at most `_WIDEST` times the distance between
# the barriers, the first one left out is eight deviations away.
_REFLECTIONS, _WIDEST = 6, 1.5
# The limit of no vol, to within rounding's reach on the images' huge weights.
LEAST_VOL = 1e-5
# A barrier this many deviations beyond the forward's whole path is never touched.
_NEVER = 40.0


class _Path(NamedTuple):
    """The log of the spot over today's, at expiry: its mean and deviation."""

    mean: Array
    deviation: Array

    def weighted_tail(self, log_weight: Array, z: Array) -> Array:
        # Far images have weights that overflow and tails that underflow.
        return jnp.exp(log_weight + log_ndtr(z))

    def alive(self, power: int, start: Array, end: Array, sources: Array, signs: Array) -> Array:
        """The mean of `exp(power x)` over paths that end between `start` and `end` untouched."""
        variance = self.deviation**2
        centre = sources + self.mean + power * variance
        log_weight = sources * (self.mean / variance + power) + power * (self.mean + variance / 2)
        low, high = (start - centre) / self.deviation, (end - centre) / self.deviation
        side = jnp.where(low + high > 0, -1.0, 1.0)
        mass = self.weighted_tail(log_weight, side * high) - self.weighted_tail(
            log_weight, side * low
        )
        return jnp.sum(signs * side * mass, axis=0)

    def first_touch(self, level: Array, width: Array, interest: Array, turns: Array) -> Array:
        """The value of one unit paid when `level` is touched, if before the other barrier."""
        variance = self.deviation**2
        decay = safe.sqrt(self.mean**2 + 2 * interest * variance)
        distances = jnp.abs(level) + 2 * turns * width
        reach = jnp.abs(distances)
        terms = sum(
            self.weighted_tail(
                (self.mean * level + side * decay * reach) / variance,
                -(reach + side * decay) / self.deviation,
            )
            for side in (-1, 1)
        )
        return jnp.sum(jnp.sign(distances) * terms, axis=0)


def series_converges(contract: Barrier | Touch, market: Market, model: BlackScholes) -> Numbers:
    """Whether the barriers are wide enough apart, and the rate high enough to value a rebate."""
    xp, variance = namespace(contract, market, model), model.vol**2
    knock = contract.barriers()
    wide = knock.lower * xp.exp(xp.sqrt(variance * contract.expiry) / _WIDEST)
    rate, drift = interest(market, 1.0), carry(market, 1.0) - variance / 2
    # The value of a rebate has a square root, whose derivatives need room under it.
    real = drift**2 + 2 * rate * variance > 1e-3 * variance**2
    needless = (variance == 0) | knock.inward | (knock.rebate == 0)
    return (wide <= knock.upper) & (real | needless)


def by_images(
    contract: Barrier | Touch, market: Market, model: BlackScholes, double: bool = True
) -> Array:
    """The formulas of Merton and of Reiner and Rubinstein, or if any is `double` their series."""
    spot, knock = market.spot, contract.barriers()
    life = jnp.where(contract.expiry > 0, contract.expiry, 1.0)
    deviation = safe.at_least(model.vol, LEAST_VOL) * jnp.sqrt(life)
    earned, growth = interest(market, life), carry(market, life)
    path = _Path(growth - deviation**2 / 2, deviation)

    touched, never = knock.is_touched(spot), _NEVER * deviation + 2 * jnp.abs(path.mean)
    has_lower, has_upper = (
        (knock.lower > 0) & ~touched,
        (knock.upper < jnp.inf) & ~touched,
    )
    lower = jnp.log(jnp.where(has_lower, knock.lower, spot) / spot)
    upper = jnp.log(jnp.where(has_upper, knock.upper, spot) / spot)
    lower = jnp.where(has_lower & (lower > -never), lower, -never)
    upper = jnp.where(has_upper & (upper < never), upper, never)

    turns = jnp.arange(-_REFLECTIONS * double, _REFLECTIONS * double + 1)[:, None]
    shifts = 2 * turns * (upper - lower)
    sources = jnp.concatenate([shifts, 2 * lower + shifts, 2 * upper + shifts[-1:]])
    signs = jnp.where(jnp.arange(len(sources)) < len(turns), 1.0, -1.0)[:, None]
    survival = path.alive(0, lower, upper, sources, signs)
    if isinstance(contract, Touch):
        vanilla, untouched = contract.payoff(spot), contract.payoff(spot) * survival
    else:
        strike, sign = contract.strike, contract.exercise_side()
        cutoff = jnp.log(strike / spot)
        cutoff = jnp.where(cutoff < lower, lower, jnp.where(cutoff > upper, upper, cutoff))
        paying = jnp.where(sign > 0, cutoff, lower), jnp.where(sign > 0, upper, cutoff)
        asset, cash = (path.alive(power, *paying, sources, signs) for power in (1, 0))
        untouched = sign * (spot * asset - strike * cash)
        vanilla = black(sign, spot * jnp.exp(growth), strike, deviation)[0]

    late = knock.rebate * survival
    knock_in = jnp.exp(-earned) * jnp.where(touched, vanilla, vanilla - untouched + late)
    early = sum(path.first_touch(x, upper - lower, earned, turns) for x in (lower, upper))
    knock_out = jnp.exp(-earned) * untouched + knock.rebate * early
    price = jnp.where(knock.inward, knock_in, knock_out)
    return contract.unless_decided(spot, jnp.where(price < 0, 0.0, price))
