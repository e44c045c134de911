"""Contracts and models as a user writes them, from public names alone."""

import jax
import jax.numpy as jnp

import jaxfd as fd


class Fader(fd.Contract):
    """A call, times the share of the dates on which the spot is at or above a trigger."""

    strike: float
    trigger: float
    times: jax.Array

    def dates(self):
        return self.times

    def state_start(self, spot):
        return 0.0

    def state_values(self):
        return jnp.arange(len(self.times) + 1)

    def fix(self, spot, state, time):
        return state + (spot >= self.trigger)

    def path_payoff(self, spot, state, time):
        return state / len(self.times) * jnp.maximum(spot - self.strike, 0.0)


class BestOf(fd.Contract):
    """A call on the highest of today's spot and those on the dates."""

    strike: float
    times: jax.Array

    def dates(self):
        return self.times

    def state_start(self, spot):
        return spot

    def state_range(self, spot, low, high):
        return spot, high

    def fix(self, spot, state, time):
        return jnp.maximum(state, spot)

    def path_payoff(self, spot, state, time):
        return jnp.maximum(state - self.strike, 0.0)


class Note(fd.Contract):
    """Pays coupons, ends at a level for each date, and turns into the spot if that has fallen."""

    coupon: float
    protection: float
    times: jax.Array
    levels: jax.Array

    def dates(self):
        return self.times

    def barriers(self):
        return fd.Knock(lower=self.protection, inward=True, rebate=100.0)

    def ends(self, spot, state, time):
        return spot >= self.levels[self.date_index(time)]

    def cash(self, spot, state, time):
        return self.coupon + 100.0 * self.ends(spot, state, time)

    def payoff(self, spot):
        return jnp.minimum(spot, 100.0)


class MeanRevertingVol(fd.StochasticVol):
    """Scott's model: the log of the vol is an Ornstein-Uhlenbeck process."""

    y0: float
    speed: float = fd.parameter(lower=0.0)
    mean: float = fd.parameter()
    noise: float = fd.parameter(lower=0.0)
    correlation: float = fd.parameter(-1.0, 1.0)

    def factor_start(self):
        return self.y0

    def factor_correlation(self):
        return self.correlation

    def spot_vol(self, spot, factor, time):
        return jnp.exp(factor)

    def factor_drift(self, factor, time):
        return self.speed * (self.mean - factor)

    def factor_vol(self, factor, time):
        return self.noise
