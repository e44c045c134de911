"""A swap of the realised variance for a fixed one."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.exercise import rises
from jaxfd._contracts.resetting import Resetting, Tally
from jaxfd._description.paths import CappedTotal, Maximum, Resets
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, optional, require
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, POSITIVE, Padding, Rule, number
from jaxfd._numerics.arrays import namespace

_CAP = Rule("positive", lambda x: x > 0, 1.0, None)
_NO_CAP = 1e3
# Errors are measured against this.
_USUAL_VARIANCE = 0.25
# A fall to zero counts as one to this share of the last fixing.
_RUIN = 1e-8


class VarianceSwap(Resetting):
    """Pays `min(realised, cap^2) - strike^2` at the last of `times`, on a notional of 1.

    The realised variance is the sum of the squared log returns between `times`, over the years
    from the first of them to the last. No mean is taken out, and dividends count as returns.

    Args:
        times: Rising dates of the fixings, along the last axis and padded at the end with zeros.
            The first return starts at the first of them, so begin with 0 for one that starts today.
        strike, cap: Vols (0.2 is 20%).
        last_fixing: For one under way, whose first time is past: the spot at its last fixing.
        accrued: The sum of the squared log returns that have ended.
    """

    times: Numbers = number(FINITE, axes=1, padding=Padding.ZEROS)
    strike: Numbers = number(NON_NEGATIVE)
    cap: Numbers | None = number(_CAP)
    last_fixing: Numbers | None = number(POSITIVE)
    accrued: Numbers = number(NON_NEGATIVE)

    def __init__(
        self,
        times: NumberLike,
        strike: NumberLike = 0.0,
        cap: NumberLike | None = None,
        *,
        last_fixing: NumberLike | None = None,
        accrued: NumberLike = 0.0,
    ):
        self.times, self.strike = self._set_schedule(times), as_numbers("strike", strike)
        self.cap, self.last_fixing = optional("cap", cap), optional("last_fixing", last_fixing)
        self.accrued = as_numbers("accrued", accrued)

    def __check_init__(self) -> None:
        super().__check_init__()
        first, name = self.times[..., 0], "the first of times"
        require(name, first, first < self.expiry, "followed by another, at which its return ends")
        if self.last_fixing is None:
            require(name, first, first >= 0, "today or later, unless last_fixing is given")
        else:
            require(name, first, first <= 0, "the swap's start, today or past, with last_fixing")
        holds = (self.accrued == 0) | (first < 0)
        require("accrued", self.accrued, holds, "zero unless the first of times is past")

    @property
    def _years(self) -> Numbers:
        return self.expiry - self.times[..., 0]

    @property
    def has_limits(self) -> bool:
        return self.cap is not None

    def dates(self) -> Numbers:
        return self.times

    def state_start(self, spot: Array) -> Tally:
        """The total is the variance so far, less the strike's."""
        fixing = spot if self.last_fixing is None else self.last_fixing
        return Tally(fixing, self.accrued / self._years - self.strike**2)

    def with_initial_state(self, spot: Array) -> "VarianceSwap":
        if self.last_fixing is not None:
            return self
        return eqx.tree_at(lambda x: x.last_fixing, self, spot, is_leaf=lambda x: x is None)

    def gain(self, spot: Array, fixing: Array, time: Array, maximum: Maximum) -> Array:
        ratio = jnp.where(fixing > 0, spot / jnp.where(fixing > 0, fixing, 1.0), 1.0)
        square = jnp.log(jnp.maximum(ratio, _RUIN)) ** 2
        return jnp.where(time > self.times[..., 0] + SAME_DATE, square / self._years, 0.0)

    @property
    def _most(self) -> Numbers:
        cap = _NO_CAP if self.cap is None else namespace(self.cap).minimum(self.cap, _NO_CAP)
        return cap**2 - self.strike**2

    def pays(self, total: Array, maximum: Maximum) -> Array:
        return total if self.cap is None else -maximum(-total, -self._most)

    def _date_levels(self, state: Array, time: Array) -> list[Numbers]:
        return []

    def _path_form(self) -> Resets:
        return Resets(self, CappedTotal(self._most) if self.has_limits else None)

    def _suits_the_grid(self) -> bool:
        """A cap takes another axis, and each of many fixings a march across it."""
        return not self.has_limits

    def _notional(self, spot: Array) -> Numbers:
        return jnp.full_like(spot, _USUAL_VARIANCE)

    def unless_decided(self, spot: Array, price: Array) -> Array:
        return price * jnp.where(rises(self.times).all(-1) & (self._years > 0), 1.0, jnp.nan)
