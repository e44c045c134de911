"""The moments `M(s) = E[(S / F)^s]` of the spot at expiry over its forward, under Heston."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._models.heston import Heston, time_scaled
from jaxfd._numerics.complex_math import Complex, expm1_ratio, log1p_ratio, reciprocal, sqrt


class Riccati(NamedTuple):
    """`log M = v0 B(1) + inflow * (the integral of B)`, with the option's life as the unit of time.

    `B` starts at zero and follows `B' = s (s - 1) / 2 - (kappa - lean s) B + noise B^2 / 2`.
    An independent normal, such as a known number of jumps, may add its `extra` variance.
    """

    v0: Any
    inflow: Any
    kappa: Any
    lean: Any
    noise: Any
    extra: Any = None

    @staticmethod
    def of(model: Heston, expiry: Array) -> "Riccati":
        m = time_scaled(model, expiry)
        lean = m.correlation * m.vol_of_vol
        return Riccati(m.v0, m.kappa * m.theta, m.kappa, lean, m.vol_of_vol**2)

    def total_variance(self) -> Array:
        """The expected variance, integrated over the life."""
        memory = -jnp.expm1(-self.kappa) / self.kappa
        diffused = self.v0 * memory + self.inflow / self.kappa * (1 - memory)
        return diffused if self.extra is None else diffused + self.extra

    def _discriminant(self, s: Any) -> tuple[Any, Any]:
        pull = self.kappa - s * self.lean
        return pull, pull * pull - s * (s - 1) * self.noise

    def is_finite(self, s: Array) -> Array:
        """Whether `M(s)` has not exploded, for real `s` outside [0, 1]."""
        pull, discriminant = self._discriminant(s)
        root = jnp.sqrt(jnp.abs(discriminant))
        return jnp.where(
            discriminant >= 0,
            (pull >= 0) | (root + pull * jnp.tanh(root / 2) > 0),
            root / 2 < jnp.arctan2(root, -pull),
        )

    def log_moment(self, s: Complex) -> tuple[Complex, "Riccati"]:
        """`log M(s)` off the real axis, and its slope in each coefficient.

        The decaying exponential keeps the logarithm on its principal branch, and nothing is
        divided by `noise`, which may be zero. The slopes are written out because they then share
        nearly all their work; automatic ones make a fit take twice as long.
        """
        pull, discriminant = self._discriminant(s)
        root, square = sqrt(discriminant), s * (s - 1)
        per_sum = reciprocal(pull + root)
        limit = square * per_sum
        memory, memory_slope = expm1_ratio(-root)
        lag = limit * memory * 0.5
        bend = lag * self.noise
        ratio, ratio_slope = log1p_ratio(bend)
        damping = reciprocal(1 + bend)
        final = square * memory * damping * 0.5
        integral = limit * (1 - memory * ratio)

        today = final * damping * self.v0
        by_memory = (square * damping * (self.v0 / 2) - limit * self.inflow) * damping
        by_limit = (1 - memory * damping) * self.inflow - today * memory * (self.noise / 2)
        by_sum = -by_limit * limit * per_sum
        by_discriminant = (by_sum - by_memory * memory_slope) * reciprocal(root) * 0.5
        by_pull = by_sum + by_discriminant * pull * 2
        by_noise = -lag * (today + lag * ratio_slope * (2 * self.inflow)) - by_discriminant * square
        slopes = Riccati(final, integral, by_pull, -by_pull * s, by_noise)
        moment = final * self.v0 + integral * self.inflow
        if self.extra is None:
            return moment, slopes
        return moment + square * (self.extra / 2), slopes._replace(extra=square * 0.5)
