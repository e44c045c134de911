"""Models in which a second factor drives the vol."""

import abc
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.jumps import Jumps
from jaxfd._description.process import (
    Options,
    Points,
    Process,
    SimulatedStep,
    VarianceProcess,
    remembered,
)
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import FINITE, number
from jaxfd._inputs.subclasses import declare_fields
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.derivatives import with_slope

REACH = 4.5
"""A grid covers this many of the factor's deviations."""

# The factor is followed along paths that end this many deviations from its mean, in so many steps.
_PUSHES, _STEPS = np.array([-REACH, -2.0, 0.0, 2.0, REACH])[:, None], 48
# A positive factor is read this near zero, where a root of it still has a slope.
_TINY = 1e-14


class StochasticVol(Model):
    """`dS = (r - q) S dt + spot_vol S dW` and `dy = factor_drift dt + factor_vol dZ`.

    Subclass it with your parameters as fields, and define the five abstract members, elementwise
    and with `jax.numpy`. A field annotated `float` broadcasts into the batch.
    """

    one_factor: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        declare_fields(cls)

    @abc.abstractmethod
    def factor_start(self) -> Numbers:
        """The factor `y` today."""

    @abc.abstractmethod
    def factor_correlation(self) -> Numbers:
        """Between `dW` and `dZ`."""

    @abc.abstractmethod
    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Numbers:
        """The spot's vol."""

    @abc.abstractmethod
    def factor_drift(self, factor: Points, time: Points) -> Numbers:
        """The factor's drift."""

    @abc.abstractmethod
    def factor_vol(self, factor: Points, time: Points) -> Numbers:
        """The factor's vol, in its own units."""

    def local_vol(self, spot: Array, time: Array) -> Array:
        """The vol at today's factor: a guide to scale, and no way to price."""
        return abs(self.spot_vol(spot, self.factor_start(), time))

    def with_vol_shift(self, shift: Options) -> "StochasticVol":
        """The model with `shift` added to `spot_vol`. Vega is the slope in `shift`."""
        return _Moved(self, shift, self.factor_start())

    def with_factor_start(self, start: Options) -> "StochasticVol":
        """The model with another factor today, for theta."""
        return _Moved(self, 0.0, start)

    def _lets_spot_escape(self) -> Numbers:
        """If it `may_escape`: for which options the factor can carry the spot to infinity."""
        return np.False_

    def _process(self, market: Market) -> Process:
        return Process((super()._process(market).asset._with(factor=self),))

    def _lowest_factor(self, like: Array) -> Array:
        """Just above zero for a factor that stops diffusing there, and so cannot cross it."""
        zero = jnp.zeros_like(like)
        vol, drift = (zero + each(zero, zero) for each in (self.factor_vol, self.factor_drift))
        stays_positive = ~(jnp.abs(vol) > 0) & ~(drift < 0)
        return jnp.where(stays_positive & (self.factor_start() >= 0), _TINY, -jnp.inf)

    def _paths(self, life: Options) -> tuple[Float[Array, "steps pushes options"], Options]:
        """The factor under steady pushes, its likeliest way to each end; and its reversion."""
        lowest, step = self._lowest_factor(life), life / _STEPS
        start = jnp.maximum(self.factor_start(), lowest)
        slope = with_slope(lambda y: self.factor_drift(y, life / 2) + 0 * y, start)[1]
        decay = jnp.maximum(-slope, 0.0) * life
        # For a Gaussian factor, this push gives just so many deviations.
        push = _PUSHES * jnp.sqrt(remembered(2 * decay) / life) / remembered(decay)

        def advance(y: Array, index: Array) -> tuple[Array, Array]:
            def speed(y: Array) -> Array:
                time = (index + 0.5) * step
                return self.factor_drift(y, time) + push * jnp.abs(self.factor_vol(y, time))

            # The step is implicit in any pull back, so fast reversion does not overshoot.
            rate, slope = with_slope(speed, y)
            moved = y + rate * step / (1 + jnp.maximum(-slope, 0.0) * step)
            moved = jnp.where(lowest > 0, jnp.maximum(moved, jnp.maximum(y / 2, lowest)), moved)
            return moved, moved

        return lax.scan(advance, start + 0 * push, jnp.arange(_STEPS))[1], decay / life

    def factor_range(self, life: Options) -> tuple[Numbers, Numbers]:
        """The lowest and highest factor that a grid needs. Override it for a bounded factor."""
        paths, start = self._paths(life)[0], self.factor_start()
        low, high = jnp.minimum(paths.min((0, 1)), start), jnp.maximum(paths.max((0, 1)), start)
        low, high = low - 0.1 * jnp.abs(low) - 1e-9, high + 0.1 * jnp.abs(high) + 1e-6
        # A factor that diffuses no faster than a root can reach zero, so its grid must too.
        lowest = self._lowest_factor(life)
        reaches = (lowest > 0) & (self._elasticity(high, life) < 0.75) & (low < high / 10)
        return jnp.where(reaches, lowest, jnp.maximum(low, lowest)), high

    def _elasticity(self, factor: Options, life: Options) -> Options:
        """The power of the factor that its vol is near `factor`, from 0 to nearly 1."""
        vols = (
            jnp.abs(self.factor_vol(factor, life / 2)),
            jnp.abs(self.factor_vol(factor / 2, life / 2)),
        )
        return jnp.clip(jnp.nan_to_num(jnp.log2(vols[0] / vols[1])), 0.0, 0.95)

    def factor_nodes(self, life: Options, intervals: int) -> Float[Array, "nodes options"]:
        """Rising nodes. Every second one must be those of half the `intervals`.

        They are sinh-stretched about today's factor, in the power of it that diffuses evenly.
        """
        start = self.factor_start() + 0 * life
        low, high = self.factor_range(life)
        marks = jnp.stack([jnp.minimum(low, start), start, jnp.maximum(high, start)])
        power = jnp.where(marks[0] >= 0, 1 - self._elasticity(marks[2], life), 1.0)
        low, centre, high = jnp.sign(marks) * jnp.abs(marks) ** power
        core = (high - low) / 5
        first, last = (jnp.arcsinh((end - centre) / core) for end in (low, high))
        nodes = centre + core * jnp.sinh(jnp.linspace(first, last, intervals + 1))
        return jnp.clip(jnp.sign(nodes) * jnp.abs(nodes) ** (1 / power), marks[0], marks[2])

    def variance_process(self, spot: Options, life: Options) -> VarianceProcess:
        """How the variance behaves while the spot stays near `spot`."""
        paths, reversion = self._paths(life)
        times = (jnp.arange(_STEPS)[:, None, None] + 0.5) / _STEPS * life
        vols = jnp.abs(self.spot_vol(spot, paths[:, 1:4], times)) + 0 * paths[:, 1:4]
        low, middle, high = jnp.mean(vols**2, axis=0)
        # The vol of a square-root process diffuses at half its vol of vol.
        deviation = jnp.abs(vols[:, ::2] - vols[:, 1:2]).max((0, 1)) / 2
        vol_of_vol = 2 * deviation / jnp.sqrt(life * remembered(reversion * life))
        return VarianceProcess((low + 6 * middle + high) / 8 + 1e-10, vol_of_vol, reversion)

    def simulated_step(
        self, spot: Points, factor: Points, start: Array, length: Array, own: Array, shared: Array
    ) -> SimulatedStep:
        """A step from two independent normals, of which `shared` drives the factor.

        This is Euler's scheme, with the full truncation of Lord, Koekkoek and van Dijk (2010).
        """
        y, time = jnp.maximum(factor, self._lowest_factor(length)), start + length / 2
        root, correlation = safe.sqrt(length), self.factor_correlation()
        deviation = self.spot_vol(spot, y, time) * root
        shock = deviation * (correlation * shared + safe.sqrt(1 - correlation**2) * own)
        change = self.factor_drift(y, time) * length + self.factor_vol(y, time) * root * shared
        return SimulatedStep(shock, deviation**2, factor + change)


class _Moved(StochasticVol):
    """A model with its vol shifted and another start. It keeps the model's own grid."""

    model: StochasticVol
    shift: Numbers = number(FINITE)
    start: Numbers = number(FINITE)

    def factor_start(self) -> Numbers:
        return self.start

    def factor_correlation(self) -> Numbers:
        return self.model.factor_correlation()

    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Numbers:
        return self.model.spot_vol(spot, factor, time) + self.shift

    def factor_drift(self, factor: Points, time: Points) -> Numbers:
        return self.model.factor_drift(factor, time)

    def factor_vol(self, factor: Points, time: Points) -> Numbers:
        return self.model.factor_vol(factor, time)

    def break_times(self) -> Numbers:
        return self.model.break_times()

    def jump_process(self) -> Jumps | None:
        return self.model.jump_process()

    def factor_nodes(self, life: Options, intervals: int) -> Array:
        return self.model.factor_nodes(life, intervals)

    def may_escape(self) -> bool:
        return self.model.may_escape()

    def _lets_spot_escape(self) -> Numbers:
        return self.model._lets_spot_escape()
