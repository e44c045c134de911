"""Heston's stochastic volatility."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._description.process import Options, Points, SimulatedStep, VarianceProcess, remembered
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, POSITIVE, between, number
from jaxfd._models.stochastic_vol import REACH, StochasticVol
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.normal import cdf

# Nodes are nearly uniform in the vol up to this share of its usual level.
_CORE = 0.7
_LEAST_VARIANCE = 1e-10
# Below this ratio of its variance to its squared mean, the next variance is a squared normal.
_SWITCH = 1.5


class Heston(StochasticVol):
    """A spot whose variance follows `dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dZ`.

    The Feller condition need not hold. Arrays give each option its own values.

    Args:
        v0: Today's variance (0.04 is a vol of 20%).
        kappa: How fast the variance reverts, per year.
        theta: The variance it reverts to.
        vol_of_vol: The volatility of the variance.
        correlation: Between the spot's and the variance's shocks, from -1 to 1.
    """

    v0: Numbers = number(NON_NEGATIVE)
    kappa: Numbers = number(POSITIVE)
    theta: Numbers = number(NON_NEGATIVE)
    vol_of_vol: Numbers = number(NON_NEGATIVE)
    correlation: Numbers = number(between(-1.0, 1.0))

    scale_free: ClassVar[bool] = True
    usual_ranges: ClassVar = {
        "v0": (1e-6, 25.0),
        "kappa": (0.01, 100.0),
        "theta": (1e-5, 4.0),
        "vol_of_vol": (1e-3, 10.0),
        "correlation": (-0.999, 0.999),
    }

    def __init__(
        self,
        v0: NumberLike,
        kappa: NumberLike,
        theta: NumberLike,
        vol_of_vol: NumberLike,
        correlation: NumberLike,
    ):
        self.v0 = as_numbers("v0", v0)
        self.kappa = as_numbers("kappa", kappa)
        self.theta = as_numbers("theta", theta)
        self.vol_of_vol = as_numbers("vol_of_vol", vol_of_vol)
        self.correlation = as_numbers("correlation", correlation)

    def factor_start(self) -> Numbers:
        return self.v0

    def factor_correlation(self) -> Numbers:
        return self.correlation

    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Points:
        return safe.sqrt(factor)

    def factor_drift(self, factor: Points, time: Points) -> Points:
        return self.kappa * (self.theta - factor)

    def factor_vol(self, factor: Points, time: Points) -> Points:
        return self.vol_of_vol * safe.sqrt(factor)

    def local_vol(self, spot: Array, time: Array) -> Array:
        """The root of the expected variance at `time`: a guide to scale, and no way to price."""
        xp = namespace(self, time)
        return safe.sqrt(self.theta + (self.v0 - self.theta) * xp.exp(-self.kappa * time), xp)

    def with_vol_shift(self, shift: Options) -> "Heston":
        """Today's vol and the long-run vol, both moved by `shift`."""
        xp = namespace(self, shift)
        v0, theta = (v + shift * (2 * safe.sqrt(v, xp) + shift) for v in (self.v0, self.theta))
        return _changed(self, v0=v0, theta=theta)

    def with_factor_start(self, start: Options) -> "Heston":
        return _changed(self, v0=start)

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        return np.minimum(self.v0, self.theta) ** 0.5

    def variance_process(self, spot: Options, life: Options) -> VarianceProcess:
        mean = self.theta + (self.v0 - self.theta) * remembered(self.kappa * life)
        return VarianceProcess(mean + _LEAST_VARIANCE, self.vol_of_vol, self.kappa)

    def factor_nodes(self, life: Options, intervals: int) -> Float[Array, "nodes options"]:
        """Variances from zero. The first cell is of second order, and so is a slope across it."""
        highest = jnp.maximum(self.v0, self.local_vol(life, life) ** 2) + _LEAST_VARIANCE
        deviation = self.vol_of_vol / 2 * jnp.sqrt(life * remembered(self.kappa * life))
        top = 1.2 * jnp.sqrt(highest) + REACH * deviation
        core = _CORE * jnp.sqrt(self.variance_process(life, life).mean)
        share = jnp.linspace(0.0, 1.0, intervals + 1)[:, None]
        return (core * jnp.sinh(share * jnp.arcsinh(top / core))) ** 2

    def simulated_step(
        self, spot: Points, factor: Points, start: Array, length: Array, own: Array, shared: Array
    ) -> SimulatedStep:
        """Andersen's (2008) quadratic-exponential scheme."""
        v, lost = factor, -jnp.expm1(-self.kappa * length)
        mean, usual = v + lost * (self.theta - v), lost / self.kappa
        spread = usual * (v * (1 - lost) + self.theta * lost / 2)
        after = _next_variance(mean, safe.divide(self.vol_of_vol**2 * spread, mean**2), shared)
        spent = v * usual + self.theta * (length - usual) + (after - mean) * length / 2
        spent = jnp.maximum(spent, 0.0)
        # The variance's surprise reveals the shock that the spot shares with it.
        surprise = safe.divide(after - mean, self.vol_of_vol) * (1 + self.kappa * length / 2)
        common = jnp.where(self.vol_of_vol > 1e-6, surprise, safe.sqrt(spent) * shared)
        apart = safe.sqrt((1 - self.correlation**2) * spent) * own
        return SimulatedStep(self.correlation * common + apart, spent, after)


def _next_variance(mean: Points, ratio: Points, z: Array) -> Points:
    """A draw that is never negative, with this `mean` and `ratio` of variance to squared mean."""
    low = jnp.minimum(ratio, _SWITCH) / 2
    root = jnp.sqrt(1 - low)
    squared = (jnp.sqrt(root) + jnp.sqrt(low / (1 + root)) * z) ** 2
    chance = 2 / (ratio + 1)
    tail = jnp.maximum(jnp.log(chance / cdf(-z)), 0.0) / chance
    return mean * jnp.where(ratio <= _SWITCH, squared, tail)


def _changed(model: Heston, **fields: Array) -> Heston:
    return jax.tree.map_with_path(lambda path, old: fields.get(path[0].name, old), model)


def time_scaled(model: Heston, pace: Array) -> Heston:
    """The model that does in one year what `model` does in `pace` years."""
    rates = ("v0", "kappa", "theta", "vol_of_vol")
    return _changed(model, **{name: pace * getattr(model, name) for name in rates})
