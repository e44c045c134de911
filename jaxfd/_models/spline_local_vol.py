"""A smooth local volatility, for fitting to a whole surface of quotes."""

import jax.numpy as jnp
from jax import Array

from jaxfd._inputs.fields import (
    INCREASING,
    NON_NEGATIVE,
    POSITIVE,
    NumberLike,
    Numbers,
    as_events,
    as_numbers,
    is_traced,
    number,
)
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.interpolation import spline_weights

_FIXED = POSITIVE._replace(bounds=None)
# A change from one period to the next costs this much, against a bend within a period.
_TIME_STIFFNESS = 0.3


def _stretched(log_ratio: Array, width: Array) -> Array:
    """The arcsinh, which gives the money more knots than the wings."""
    z = log_ratio / width
    return jnp.where(z < 0, -1.0, 1.0) * jnp.log(jnp.abs(z) + jnp.sqrt(1 + z * z))


class SplineLocalVol(Model):
    """A local vol whose log is a cubic spline in each period, and flat beyond the spline's ends.

    It is positive everywhere and twice differentiable in spot. `starting_surface` lays one out
    for given quotes, and `calibrate` then fits `vols` alone.

    Args:
        times: Increasing ends of the periods in years; the last period goes on for ever.
        spots: For each period, the spots of its first knot, its centre and its last knot.
        widths: For each period, the distance in log spot from the centre within which knots are
            nearly even. Further out they spread.
        vols: For each period, the spline's control values at its knots.
        smoothing: The weight in a fit of the log vol's bends in spot and changes in time.
    """

    times: Numbers = number(INCREASING, axes=None)
    spots: Numbers = number(INCREASING, axes=None)
    widths: Numbers = number(_FIXED, axes=None)
    vols: Numbers = number(POSITIVE, axes=None)
    smoothing: Numbers = number(NON_NEGATIVE._replace(bounds=None), axes=None)

    def __init__(
        self,
        times: NumberLike,
        spots: NumberLike,
        widths: NumberLike,
        vols: NumberLike,
        smoothing: NumberLike = 0.0,
    ):
        self.times = as_events("times", times)
        self.spots, self.widths = as_numbers("spots", spots), as_numbers("widths", widths)
        self.vols, self.smoothing = as_numbers("vols", vols), as_numbers("smoothing", smoothing)
        periods, knots = len(self.times), max((*self.vols.shape[-1:], 3))
        shapes = [field.shape for field in (self.times, self.spots, self.widths, self.vols)]
        expected = [(periods,), (periods, 3), (periods,), (periods, knots)]
        if shapes != expected or periods == 0 or self.smoothing.ndim > 0:
            raise ValueError(
                "each of one or more periods needs a time, three spots, a width and three or more "
                f"vols, and smoothing is one number; got shapes {', '.join(map(str, shapes))}"
            )
        if not is_traced(self.spots) and (self.spots <= 0).any():
            raise ValueError(f"spots must be positive, got {self.spots.min()}")

    def period(self, time: Array) -> Array:
        return jnp.sum(jnp.expand_dims(time, -1) > self.times[:-1], axis=-1)

    def _ends(self) -> tuple[Array, Array]:
        """Each period's first and last knot, stretched."""
        ends = _stretched(jnp.log(self.spots / self.spots[:, 1:2]), self.widths[:, None])
        return ends[:, 0], ends[:, 2]

    def position(self, spot: Array, period: Array) -> Array:
        """Where `spot` lies among its period's knots, which are at 0, 1, 2 and so on."""
        centre, width, first, last = (
            jnp.asarray(x)[period] for x in (self.spots[:, 1], self.widths, *self._ends())
        )
        along = _stretched(jnp.log(spot / centre), width)
        return (along - first) * ((self.vols.shape[1] - 1) / (last - first))

    def knots(self) -> Array:
        """The spot of every knot, shaped like `vols`."""
        along = jnp.linspace(*self._ends(), self.vols.shape[1], axis=1)
        return self.spots[:, 1:2] * jnp.exp(self.widths[:, None] * jnp.sinh(along))

    def _log_vol(self, spot: Array, period: Array) -> Array:
        logs, count = jnp.log(self.vols).ravel(), self.vols.shape[1]
        terms = spline_weights(self.position(spot, period), count)
        return sum((weight * logs[period * count + knot] for knot, weight in terms), jnp.zeros(()))

    @standard_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        return jnp.exp(self._log_vol(spot, self.period(time)))

    def break_times(self) -> Numbers:
        return self.times[:-1]

    def penalty(self) -> Array:
        knots, later = self.knots()[1:], jnp.arange(1, len(self.times))[:, None]
        change = self._log_vol(knots, later) - self._log_vol(knots, later - 1)
        bend = jnp.diff(jnp.log(self.vols), 2, axis=1)
        return self.smoothing * jnp.concatenate([bend.ravel(), _TIME_STIFFNESS * change.ravel()])

    def may_escape(self) -> bool:
        return False
