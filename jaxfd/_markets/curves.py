"""Term structures of rates and yields."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, as_series
from jaxfd._inputs.fields import FINITE, INCREASING, NON_NEGATIVE, Input, Leaf, Padding, number
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.interpolation import piecewise_linear

_MOST_NODES = 20_000
_INSTANT = 1e-8


class ZeroCurve(Input):
    """Continuously compounded zero rates: linear between the nodes and flat outside.

    Args:
        times: Increasing node times in years, along the last axis.
        rates: The zero rate to each node.
    """

    times: Numbers = number(INCREASING, axes=1, padding=Padding.TIMES)
    rates: Numbers = number(FINITE, axes=1, padding=Padding.LAST)

    def __init__(self, times: NumberLike, rates: NumberLike):
        self.times = as_series("times", times)
        self.rates = as_series("rates", rates)
        nodes = self.times.shape[-1]
        if nodes > _MOST_NODES:
            raise ValueError(f"a curve has {nodes:,} nodes; the limit is {_MOST_NODES:,}")
        if nodes != self.rates.shape[-1] or nodes == 0:
            raise ValueError(
                "a curve needs one rate for each of one or more times, "
                f"got {nodes} times and {self.rates.shape[-1]} rates"
            )

    def _zero_rate(self, time: Numbers) -> Numbers:
        return piecewise_linear(time, self.times, self.rates)

    @standard_arithmetic
    def __call__(self, time: ArrayLike) -> Array:
        """The zero rate to `time`."""
        return jnp.asarray(zero_rate(self, as_numbers("time", time)))

    @standard_arithmetic
    def discount(self, times: NumberLike) -> Numbers:
        """What one unit of cash at `times` is worth today."""
        times = as_times(times)
        return namespace(self, times).exp(-zero_rate(self, times) * times)

    @standard_arithmetic
    def forward(self, times: NumberLike, end_times: NumberLike | None = None) -> Numbers:
        """The forward rate from `times` to `end_times`, or else for the instant after `times`."""
        start = as_times(times)
        end = start if end_times is None else as_times(end_times)
        end = namespace(start, end).where(end == start, start + _INSTANT, end)
        return (zero_rate(self, end) * end - zero_rate(self, start) * start) / (end - start)


def as_times(times: NumberLike) -> Numbers:
    """Years from today, checked."""
    leaf = Leaf("times", as_numbers("times", times), NON_NEGATIVE)
    leaf.check()
    return leaf.value


def zero_rate(rate: Numbers | ZeroCurve, time: Numbers) -> Numbers:
    """The zero rate to `time` of a curve or a flat rate."""
    return rate._zero_rate(time) if isinstance(rate, ZeroCurve) else rate


class ForwardRange(NamedTuple):
    """Bounds on an instantaneous forward rate over some time, and on its jumps at nodes."""

    least: Numbers
    most: Numbers
    jump: Numbers

    @staticmethod
    def of(rate: Numbers | ZeroCurve, time: Numbers) -> "ForwardRange":
        """Between today and `time`."""
        if not isinstance(rate, ZeroCurve):
            return ForwardRange(rate, rate, 0.0)
        xp, times, rates = namespace(rate, time), rate.times, rate.rates
        flat, slopes = 0 * rates[..., :1], safe.divide(xp.diff(rates), xp.diff(times), xp)
        # It is straight between nodes, so it is enough to look just before and just after each.
        before = rates + times * xp.concatenate([flat, slopes], -1)
        after = rates + times * xp.concatenate([slopes, flat], -1)
        passed = times < xp.expand_dims(time, -1)
        neared = xp.concatenate([passed[..., :1], passed[..., :-1]], -1)
        met = xp.stack([xp.where(*x, rates[..., :1]) for x in ((neared, before), (passed, after))])
        return ForwardRange(
            met.min((0, -1)), met.max((0, -1)), (abs(after - before) * passed).max(-1)
        )


def shifted(rate: Numbers | ZeroCurve, shift: Numbers) -> Numbers | ZeroCurve:
    """A curve or flat rate moved in parallel, by one shift per option."""
    if isinstance(rate, ZeroCurve):
        moved = rate.rates + namespace(shift).expand_dims(shift, -1)
        return eqx.tree_at(lambda curve: curve.rates, rate, moved)
    return rate + shift
