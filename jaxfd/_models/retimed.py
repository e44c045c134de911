"""Any model, run on another clock and for another level of the spot.

Until its clock starts, nothing moves. That is how days pass in a scenario: every contract keeps its
dates, and meets those of the days that have passed at today's spot.
"""

import jax.numpy as jnp
from jax import Array

from jaxfd._description.jumps import Jumps
from jaxfd._description.process import Options, Points, VarianceProcess
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import NON_NEGATIVE, POSITIVE, Input, number
from jaxfd._markets.market import Market, forward
from jaxfd._models.base import Model
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.arrays import namespace


class Timing(Input):
    """From `start` on, the model's own time is `origin + speed (time - start)`.

    Attributes:
        pause: A time for steps to land on. Greeks give all their bumps one, and so the same steps.
        markets: The model's own market and the new one, if the model is to see each spot at the
            same ratio to the forward. Otherwise it sees the spot itself.
    """

    start: Numbers = number(NON_NEGATIVE)
    origin: Numbers = number(NON_NEGATIVE)
    speed: Numbers = number(POSITIVE)
    pause: Numbers = number(NON_NEGATIVE)
    markets: tuple[Market, Market] | None = None


class Retimed(Model):
    model: Model
    timing: Timing

    @property
    def one_factor(self) -> bool:  # type: ignore[override]
        return self.model.one_factor

    @property
    def scale_free(self) -> bool:  # type: ignore[override]
        return self.model.scale_free

    def _own_time(self, time: Array) -> Array:
        timing, last = self.timing, self.model._horizon()
        own = timing.origin + timing.speed * jnp.maximum(time - timing.start, 0.0)
        return own if last is None else jnp.minimum(own, last)

    def _own_spot(self, spot: Array, time: Array) -> Array:
        if self.timing.markets is None or self.model.scale_free:
            return spot
        old, new = self.timing.markets
        return spot * (forward(old, self._own_time(time)) / forward(new, time))

    def _pace(self, time: Array) -> Array:
        """The model's time that passes in a unit of ours."""
        return jnp.where(time >= self.timing.start, self.timing.speed, 0.0)

    def local_vol(self, spot: Array, time: Array) -> Array:
        vol = self.model.local_vol(self._own_spot(spot, time), self._own_time(time))
        return vol * jnp.sqrt(self._pace(time))

    def break_times(self) -> Numbers:
        xp, timing = namespace(self), self.timing
        start, origin, speed, pause = (
            xp.expand_dims(x, -1)
            for x in xp.broadcast_arrays(timing.start, timing.origin, timing.speed, timing.pause)
        )
        own = self.model.break_times()
        later = xp.where(own > origin, start + (own - origin) / speed, 0.0)
        return xp.concatenate([xp.broadcast_to(pause, (*later.shape[:-1], 1)), later], -1)

    def jump_process(self) -> Jumps | None:
        if (jumps := self.model.jump_process()) is None:
            return None
        intensity = jumps.intensity * self.timing.speed
        return jumps._replace(intensity=intensity, start=self.timing.start)

    def may_escape(self) -> bool:
        return self.model.may_escape()

    def known_to_escape(self, spot: Numbers, expiry: Numbers) -> Numbers:
        return self.model.known_to_escape(spot, expiry)


class _RetimedWithFactor(Retimed, StochasticVol):  # type: ignore[override]
    model: StochasticVol

    def factor_start(self) -> Numbers:
        return self.model.factor_start()

    def factor_correlation(self) -> Numbers:
        return self.model.factor_correlation()

    def spot_vol(self, spot: Points, factor: Points, time: Points) -> Numbers:
        vol = self.model.spot_vol(self._own_spot(spot, time), factor, self._own_time(time))
        return vol * jnp.sqrt(self._pace(time))

    def factor_drift(self, factor: Points, time: Points) -> Numbers:
        return self.model.factor_drift(factor, self._own_time(time)) * self._pace(time)

    def factor_vol(self, factor: Points, time: Points) -> Numbers:
        return self.model.factor_vol(factor, self._own_time(time)) * jnp.sqrt(self._pace(time))

    def local_vol(self, spot: Array, time: Array) -> Array:
        """A guide to scale, for which the time before the start is as good as any."""
        return super().local_vol(spot, jnp.maximum(time, self.timing.start))

    def factor_nodes(self, life: Options, intervals: int) -> Array:
        return self.model.factor_nodes(self.timing.speed * life, intervals)

    def variance_process(self, spot: Options, life: Options) -> VarianceProcess:
        speed = self.timing.speed
        own = self.model.variance_process(self._own_spot(spot, 0 * life), speed * life)
        return VarianceProcess._make([*(speed * x for x in own[:3]), own.growth])

    def _lets_spot_escape(self) -> Numbers:
        return self.model._lets_spot_escape()


def retimed(model: Model, timing: Timing) -> Model:
    kind = _RetimedWithFactor if isinstance(model, StochasticVol) else Retimed
    return kind(model, timing)  # type: ignore[arg-type]
