"""Hagan's stochastic alpha, beta, rho."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._description.process import Options, Points, SimulatedStep, VarianceProcess
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._inputs.fields import NON_NEGATIVE, POSITIVE, between, number
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics import safe
from jaxfd._pde.meshers.sinh import sinh_grid

# A grid covers this many deviations of the log vol, and never less than this range.
_REACH, _NARROWEST = 4.0, 0.01
# Nor does it go past this many times the vol of vol.
_SATURATED = 30.0
# Far from the spot, the vol that took it there is about this times the vol of vol and the distance.
_TAIL = 0.6
# A step's deviation is capped near a spot of zero, where the vol has no bound.
_MOST_DEVIATION = 2.0


class SABR(StochasticVol):
    """`CEV` with a `vol` that is itself lognormal, with no drift. The spot is absorbed at zero.

    The equations are solved, and not expanded, so prices hold no arbitrage at any strike or life.
    Hagan's alpha is `vol * level ** (1 - beta)`. Arrays give each option its own values.

    Args:
        vol: Today's vol when the spot is at `level`, and the one that vega moves.
        beta: From 0 (normal) to 1 (lognormal).
        level: Where `vol` applies, usually today's spot. It is never fitted.
        vol_of_vol: The volatility of `vol`.
        correlation: Between the spot's and the vol's shocks, from -1 to 1.
    """

    vol: Numbers = number(POSITIVE)
    beta: Numbers = number(between(0.0, 1.0))
    level: Numbers = number(POSITIVE._replace(bounds=None))
    vol_of_vol: Numbers = number(NON_NEGATIVE)
    correlation: Numbers = number(between(-1.0, 1.0))

    usual_ranges: ClassVar = StochasticVol.usual_ranges | {
        "vol_of_vol": (1e-3, 20.0),
        "correlation": (-0.999, 0.999),
    }

    def __init__(
        self,
        vol: NumberLike,
        beta: NumberLike,
        level: NumberLike,
        vol_of_vol: NumberLike,
        correlation: NumberLike,
    ):
        self.vol = as_numbers("vol", vol)
        self.beta = as_numbers("beta", beta)
        self.level = as_numbers("level", level)
        self.vol_of_vol = as_numbers("vol_of_vol", vol_of_vol)
        self.correlation = as_numbers("correlation", correlation)

    def factor_start(self) -> Numbers:
        return self.vol

    def factor_correlation(self) -> Numbers:
        return self.correlation

    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Points:
        return factor * (spot / self.level) ** (self.beta - 1)

    def factor_drift(self, factor: Points, time: Points) -> Points:
        return jnp.zeros_like(factor)

    def factor_vol(self, factor: Points, time: Points) -> Points:
        return self.vol_of_vol * factor

    def with_vol_shift(self, shift: Options) -> Self:
        return self.with_factor_start(self.vol + shift)

    def with_factor_start(self, start: Options) -> Self:
        return eqx.tree_at(lambda model: model.vol, self, start)

    def lowest_vol(self, spot: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        return self.vol

    def variance_process(self, spot: Options, life: Options) -> VarianceProcess:
        # The mean variance is ruled by a few wild paths, so a typical one sizes the grid.
        vol, spread = self.local_vol(spot, life), jnp.minimum(self.vol_of_vol**2 * life, 1.0)
        mean = vol**2 * (1 + spread / 2)
        return VarianceProcess(mean, 2 * self.vol_of_vol * vol, 0 * life, _TAIL * self.vol_of_vol)

    def may_escape(self) -> bool:
        return True

    def _lets_spot_escape(self) -> Numbers:
        """A lognormal spot that rises with its vol is only a local martingale (Sin, 1998)."""
        return (self.beta == 1) & (self.correlation > 0) & (self.vol_of_vol > 0)

    def factor_nodes(self, life: Options, intervals: int) -> Array:
        deviation = jnp.maximum(self.vol_of_vol * jnp.sqrt(life), _NARROWEST)
        # Prices are nearly linear in a vol that has fallen manyfold. They stop changing with one
        # so high that it would take the spot to zero before it could itself fall again.
        fallen = 2.0 + deviation
        risen = jnp.maximum(fallen, jnp.log(_SATURATED * self.vol_of_vol / self.vol))
        down, up = (jnp.minimum(_REACH * deviation, x) for x in (fallen, risen))
        return self.vol * jnp.exp(sinh_grid(intervals, jnp.minimum(deviation, 1.0), down, up))

    def simulated_step(
        self, spot: Points, factor: Points, start: Array, length: Array, own: Array, shared: Array
    ) -> SimulatedStep:
        """The vol's step is exact, and the spot's is Euler's."""
        root = safe.sqrt(length)
        rise = self.vol_of_vol * root * (shared - self.vol_of_vol * root / 2)
        deviation = jnp.minimum(self.spot_vol(spot, factor, start) * root, _MOST_DEVIATION)
        apart = safe.sqrt(1 - self.correlation**2) * own
        shock = deviation * (self.correlation * shared + apart)
        return SimulatedStep(shock, deviation**2, factor * jnp.exp(rise))
