"""Volatility that depends on time alone."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._inputs.conversions import NumberLike, Numbers, as_events
from jaxfd._inputs.fields import INCREASING, NON_NEGATIVE, Padding, number
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace


class TermVol(Model):
    """A term structure of forward vols, constant between times, so it allows no arbitrage.

    Args:
        times: Increasing ends of the periods in years, along the last axis. They are never fitted.
        vols: The vol during each period; the last one goes on for ever. These are not implied
            vols: a European's is their root mean square over its life.
    """

    times: Numbers = number(INCREASING, axes=1, padding=Padding.ENDS)
    vols: Numbers = number(NON_NEGATIVE, axes=1, padding=Padding.LAST)

    deterministic_vol: ClassVar[bool] = True
    scale_free: ClassVar[bool] = True

    def __init__(self, times: NumberLike, vols: NumberLike):
        self.times, self.vols = as_events("times", times), as_events("vols", vols)
        periods = self.times.shape[-1]
        if periods != self.vols.shape[-1] or periods == 0:
            raise ValueError(
                "TermVol needs one vol for each of one or more times, "
                f"got {periods} times and {self.vols.shape[-1]} vols"
            )

    def _periods(self) -> tuple[Array, Array]:
        jumps, xp = self.break_times(), namespace(self)
        edge = xp.zeros((*jumps.shape[:-1], 1))
        return xp.concatenate([edge, jumps], -1), xp.concatenate([jumps, edge + xp.inf], -1)

    @standard_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        xp = namespace(self, time)
        (starts, ends), time = self._periods(), xp.expand_dims(time, -1)
        return xp.sum(xp.where((starts <= time) & (time < ends), self.vols, 0.0), axis=-1)

    def total_variance(self, expiry: Array) -> Array:
        """The squared vol integrated up to `expiry`."""
        (starts, ends), expiry = self._periods(), jnp.expand_dims(expiry, -1)
        spent = jnp.where(expiry > starts, jnp.where(expiry > ends, ends, expiry) - starts, 0.0)
        return jnp.sum(self.vols**2 * spent, axis=-1)

    def break_times(self) -> Numbers:
        return self.times[..., :-1]

    def mean_vol(self, expiry: Array) -> Array:
        """As for `BlackScholes`."""
        return safe.sqrt(safe.divide(self.total_variance(expiry), expiry))

    def with_vol_shift(self, shift: Array) -> Self:
        return eqx.tree_at(lambda model: model.vols, self, self.vols + shift[:, None])
