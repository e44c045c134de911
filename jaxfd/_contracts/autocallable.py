"""Notes that pay coupons, end early on a rise, and bear the loss on a deep fall."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.exercise import rises
from jaxfd._description.choices import Choice
from jaxfd._description.knock import Knock
from jaxfd._description.payoffs import PayoffShape
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    as_events,
    as_numbers,
    optional,
    require,
    unless_zero,
)
from jaxfd._inputs.fields import FINITE, FLAG, NON_NEGATIVE, POSITIVE, Padding, Rule, number
from jaxfd._numerics.arrays import namespace

_LEVEL = Rule("positive, zero or infinite", lambda x: x >= 0, 1.0, None)
# No spot reaches this many times the initial one.
_NEVER = 1e9
# A spot on a level counts as above it, whatever the rounding. Each kind of level is lowered by its
# own multiple of this share, so that equal ones keep an order, and a slope each.
_SLACK = 1e-8


class Autocallable(Contract):
    """A note with a notional of 1, whose levels are fractions of `initial`.

    On each of `times` it pays `coupon` if the spot is at or above `coupon_barrier`. It then ends,
    repaying 1, if the spot is at or above `autocall`. If it reaches the last date it repays 1, or
    if it has knocked in the lesser of 1 and `spot / initial`.

    Args:
        times: Rising dates in years, along the last axis and padded at the end with zeros. Those
            that are past do not count.
        initial: The spot when the note was struck.
        autocall, coupon_barrier: One level for all dates. By default the two are the same.
        coupon: What each date pays, not a yearly rate.
        knock_in: It knocks in if the spot is below this on the last date.
        memory: Whether a coupon brings the missed ones with it.
        continuous: Whether it also knocks in on touching that level at any time,
        monitoring_times: or at these times, along the last axis and padded with zeros.
        autocall_levels, coupon_barrier_levels: In place of one level, one for each of `times`.
            Infinity stands for none.
        knocked_in, missed_coupons: For a note under way, whether it has knocked in, and how many
            coupons it remembers.
        issuer_call: Whether the issuer may end it by repaying 1, after the coupon on each date but
            the last. It does so when that leaves the holder less.
    """

    times: Numbers = number(FINITE, axes=1, padding=Padding.ZEROS)
    initial: Numbers = number(POSITIVE)
    autocall: Numbers | None = number(_LEVEL)
    coupon: Numbers = number(NON_NEGATIVE)
    coupon_barrier: Numbers | None = number(_LEVEL)
    knock_in: Numbers = number(NON_NEGATIVE)
    memory: Numbers | None = number(FLAG)
    continuous: Numbers | None = number(FLAG)
    monitoring_times: Numbers | None = number(FINITE, axes=1, padding=Padding.ZEROS)
    autocall_levels: Numbers | None = number(_LEVEL, axes=1, padding=Padding.ZEROS)
    coupon_barrier_levels: Numbers | None = number(_LEVEL, axes=1, padding=Padding.ZEROS)
    knocked_in: Numbers | None = number(FLAG)
    missed_coupons: Numbers | None = number(NON_NEGATIVE)
    issuer_call: Numbers | None = number(FLAG)

    floor: ClassVar[float] = 0.0

    def __init__(
        self,
        times: NumberLike,
        initial: NumberLike,
        autocall: NumberLike | None = None,
        coupon: NumberLike = 0.0,
        coupon_barrier: NumberLike | None = None,
        knock_in: NumberLike = 0.0,
        memory: NumberLike = False,
        *,
        continuous: NumberLike = False,
        monitoring_times: NumberLike | None = None,
        autocall_levels: NumberLike | None = None,
        coupon_barrier_levels: NumberLike | None = None,
        knocked_in: NumberLike = False,
        missed_coupons: NumberLike = 0,
        issuer_call: NumberLike = False,
    ):
        self.times, self.initial = self._set_schedule(times), as_numbers("initial", initial)
        self.coupon, self.knock_in = as_numbers("coupon", coupon), as_numbers("knock_in", knock_in)
        self.issuer_call = unless_zero("issuer_call", issuer_call)
        if autocall is None and autocall_levels is None:
            if self.issuer_call is None:
                raise ValueError("Autocallable needs autocall or autocall_levels")
            if coupon_barrier is None and coupon_barrier_levels is None:
                raise ValueError("an Autocallable with no autocall needs a coupon_barrier")
            autocall = np.inf
        self._set_level("autocall", autocall, autocall_levels)
        self._set_level("coupon_barrier", coupon_barrier, coupon_barrier_levels)
        self.memory, self.continuous = (
            unless_zero("memory", memory),
            unless_zero("continuous", continuous),
        )
        dated = monitoring_times is not None
        self.monitoring_times = as_events("monitoring_times", monitoring_times) if dated else None
        self.knocked_in = unless_zero("knocked_in", knocked_in)
        self.missed_coupons = unless_zero("missed_coupons", missed_coupons)

    def _set_level(self, name: str, level: NumberLike | None, levels: NumberLike | None) -> None:
        each = optional(f"{name}_levels", levels)
        if each is not None and (level is not None or each.shape[-1:] != self.times.shape[-1:]):
            raise ValueError(
                f"{name}_levels needs a level for each of the {self.times.shape[-1]} times, "
                f"and takes the place of {name}"
            )
        setattr(self, name, optional(name, level))
        setattr(self, f"{name}_levels", each)

    def __check_init__(self) -> None:
        super().__check_init__()
        if (missed := self.missed_coupons) is not None:
            holds = (missed == 0) | (self.memory is not None and self.memory > 0)
            require("missed_coupons", missed, holds, "zero without memory")
        if self.continuous is not None and (times := self.monitoring_times) is not None:
            holds = (times == 0) | (self.continuous[..., None] == 0)
            require("monitoring_times", times, holds, "left out of a continuous knock-in")

    def _spot_at(self, level: Numbers, order: int) -> Numbers:
        return self.initial * namespace(level).minimum(level, _NEVER) * (1 - order * _SLACK)

    def _on_date(self, level: Numbers | None, levels: Numbers | None, time: Array) -> Numbers:
        if levels is None:
            return level
        chosen = jnp.arange(levels.shape[-1]) == self.date_index(time)[..., None]
        return jnp.sum(jnp.where(chosen, levels, 0.0), axis=-1)

    def _date_levels(self, state: Array, time: Array) -> list[Numbers]:
        """The spots from which it pays a coupon, and ends."""
        calls = self._on_date(self.autocall, self.autocall_levels, time)
        pays = self._on_date(self.coupon_barrier, self.coupon_barrier_levels, time)
        return [self._spot_at(calls if pays is None else pays, 3), self._spot_at(calls, 2)]

    def _payoff_shape(self) -> PayoffShape:
        kinks = [self._spot_at(self.knock_in, 1), self.initial]
        return super()._payoff_shape()._with(known_kinks=kinks)

    def _notional(self, spot: Array) -> Numbers:
        return jnp.ones_like(spot)

    def dates(self) -> Numbers:
        return self.times

    def state_start(self, spot: Array) -> Numbers | None:
        """The coupons missed."""
        if self.memory is None:
            return None
        return 0.0 if self.missed_coupons is None else self.missed_coupons

    def state_values(self) -> Numbers:
        """Its worth is linear in them, unless the issuer may call it."""
        if self.issuer_call is None:
            return np.arange(2.0)
        return np.r_[:13, 16, 20, 28, 40, 80].astype(float)

    def issuer_choices(self, spot: Array, state: Array, time: Array) -> list[Choice]:
        if self.issuer_call is None:
            return []
        early = (self.issuer_call > 0) & (time < self.expiry - SAME_DATE)
        return [Choice(cash=1.0, ends=True, allowed=early)]

    def ends(self, spot: Array, state: Array, time: Array) -> Array:
        return spot >= self._date_levels(state, time)[1]

    def cash(self, spot: Array, state: Array, time: Array) -> Array:
        earns = spot >= self._date_levels(state, time)[0]
        return earns * self.coupon * (1 + state) + self.ends(spot, state, time)

    def fix(self, spot: Array, state: Array, time: Array) -> Array:
        if self.memory is None:
            return state
        return jnp.where(
            (spot < self._date_levels(state, time)[0]) & (self.memory > 0), state + 1, 0.0
        )

    @property
    def _is_watched(self) -> bool:
        return self.continuous is not None or self.monitoring_times is not None

    def barriers(self) -> Knock | None:
        if not self._is_watched:
            return None
        xp = namespace(self)
        level = self._spot_at(self.knock_in, 1)
        always = np.False_ if self.continuous is None else self.continuous > 0
        if self.knocked_in is not None:
            # Today's spot has touched a barrier that is above every spot.
            level = xp.where(self.knocked_in > 0, _NEVER * self.initial, level)
            always = always | (self.knocked_in > 0)
        looks = np.zeros(0) if self.monitoring_times is None else self.monitoring_times
        shape = np.broadcast_shapes(looks.shape[:-1], self.expiry.shape)
        parts = (xp.broadcast_to(x, (*shape, x.shape[-1])) for x in (looks, self.expiry[..., None]))
        times = xp.concatenate(list(parts), -1) * ~xp.asarray(always)[..., None]
        return Knock(level, inward=True, rebate=1.0, times=times)

    def payoff(self, spot: Array) -> Array:
        """If it has barriers, this is for a note that they have brought in."""
        loses = self._is_watched | (spot < self._spot_at(self.knock_in, 1))
        if self.knocked_in is not None:
            loses |= self.knocked_in > 0
        return jnp.where(loses & (spot < self.initial), spot / self.initial, 1.0)

    def unless_decided(self, spot: Array, price: Array) -> Array:
        return price * jnp.where(rises(self.times).all(-1) & (self.times.max(-1) > 0), 1.0, jnp.nan)
