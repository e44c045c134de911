"""A smooth local volatility, for fitting to a whole surface of quotes."""

import numpy as np
from jax import Array, lax

from jaxfd._inputs.conversions import DAYS_PER_YEAR, NumberLike, Numbers, as_events, as_numbers
from jaxfd._inputs.fields import INCREASING, NON_NEGATIVE, POSITIVE, Padding, number
from jaxfd._models.base import Model
from jaxfd._models.first_days import added_gamma
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._numerics.interpolation import spline_weights

_FIXED = POSITIVE._replace(bounds=None)
# A change from one period to the next costs this much, against a bend within a period.
_TIME_STIFFNESS = 0.3
# The first days of a surface are those of the periods that end within this time.
_FIRST_DAYS = 8 / DAYS_PER_YEAR

LONGEST_JUMP = 2 / (24 * DAYS_PER_YEAR)
"""A period shorter than this stands for a jump in variance, as at an earnings date."""


def _stretched(ratio: Numbers, width: Numbers) -> Numbers:
    """The arcsinh of its log, which gives the money more knots than the wings."""
    xp = namespace(ratio, width)
    z = xp.log(ratio) / width
    return xp.where(z < 0, -1.0, 1.0) * xp.log(xp.abs(z) + xp.sqrt(1 + z * z))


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

    times: Numbers = number(INCREASING, axes=None, padding=Padding.ENDS)
    spots: Numbers = number(INCREASING, axes=None, padding=Padding.LAST)
    widths: Numbers = number(_FIXED, axes=None, padding=Padding.LAST)
    vols: Numbers = number(POSITIVE, axes=None, padding=Padding.LAST)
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

    def period(self, time: Numbers) -> Numbers:
        xp = namespace(self, time)
        return xp.sum(xp.expand_dims(time, -1) > self.times[:-1], axis=-1)

    def _ends(self) -> tuple[Numbers, Numbers]:
        """Each period's first and last knot, stretched."""
        ends = _stretched(self.spots / self.spots[:, 1:2], self.widths[:, None])
        return ends[:, 0], ends[:, 2]

    def position(self, spot: Numbers, period: Numbers) -> Numbers:
        """Where `spot` lies among its period's knots, which are at 0, 1, 2 and so on."""
        xp = namespace(self, spot, period)
        centre, width, first, last = (
            xp.asarray(x)[period] for x in (self.spots[:, 1], self.widths, *self._ends())
        )
        along = _stretched(xp.asarray(spot) / centre, width)
        return (along - first) * ((self.vols.shape[1] - 1) / (last - first))

    def knots(self) -> Numbers:
        """The spot of every knot, shaped like `vols`."""
        xp = namespace(self)
        along = xp.linspace(*self._ends(), self.vols.shape[1], axis=1)
        return self.spots[:, 1:2] * xp.exp(self.widths[:, None] * xp.sinh(along))

    def _spline(self, controls: Numbers, spot: Numbers, period: Numbers) -> Numbers:
        """The spline through `controls`, which are like the flattened `vols` on their last axis."""
        count, controls = self.vols.shape[1], namespace(self, spot, period).asarray(controls)
        position = self.position(spot, period)
        # Fused with the look-ups that follow, the position's arithmetic would not be vectorised.
        terms = spline_weights(
            lax.optimization_barrier(position) if is_traced(position) else position, count
        )
        return sum(weight * controls[..., period * count + knot] for knot, weight in terms)

    @standard_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        xp = namespace(self, spot, time)
        return xp.exp(self._spline(xp.log(self.vols).ravel(), spot, self.period(time)))

    def break_times(self) -> Numbers:
        return self.times[:-1]

    def _jumps(self) -> Numbers:
        """Which periods are short enough to stand for a jump."""
        return namespace(self).diff(self.times, prepend=0.0) < LONGEST_JUMP

    def _event_periods(self) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[0.0, self.times[:-1]][self._jumps()], self.times[self._jumps()]

    def _is_ruled_by_first_days(self, expiry: np.ndarray) -> np.ndarray:
        first = self.times <= _FIRST_DAYS
        if not first.any() or not (later := expiry > 2 * _FIRST_DAYS).any():
            return np.zeros((), bool)
        return later & (added_gamma(self, self.times[first], self.spots[first, 1]) > 1)

    def _roughness(self, logs: Numbers) -> Numbers:
        """The bends and the changes in time of log vols on the last axis. It is linear in them."""
        xp, periods = namespace(self), np.arange(len(self.times))
        # Each period is compared with the last one that was not a jump, whose level is its own.
        jump = self._jumps()
        before = xp.max(xp.where(~jump & (periods < periods[1:, None]), periods, 0), axis=1)
        knots, free = self.knots()[1:], (jump[1:] | jump[before])[:, None]
        change = self._spline(logs, knots, periods[1:, None])
        change -= self._spline(logs, knots, before[:, None])
        change -= free * change.mean(-1, keepdims=True)
        bend = xp.diff(logs.reshape(*logs.shape[:-1], *self.vols.shape), 2)
        parts = (x.reshape(*logs.shape[:-1], -1) for x in (bend, _TIME_STIFFNESS * change))
        return self.smoothing * xp.concatenate(list(parts), axis=-1)

    def penalty(self) -> Numbers:
        return self._roughness(namespace(self).log(self.vols).ravel())

    def may_escape(self) -> bool:
        return False
