"""A sum of capped and floored returns."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.exercise import rises
from jaxfd._contracts.resetting import Resetting, Tally
from jaxfd._description.paths import NO_LIMIT, ClippedReturns, Maximum, Resets
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, optional, require
from jaxfd._inputs.fields import FINITE, LIMIT, POSITIVE, Padding, number
from jaxfd._numerics.arrays import namespace


def _finite(limit: Numbers | None, side: int) -> Numbers:
    return side * NO_LIMIT if limit is None else namespace(limit).clip(limit, -NO_LIMIT, NO_LIMIT)


def _between(value: Array, limits: tuple[Numbers, Numbers], maximum: Maximum) -> Array:
    return -maximum(-maximum(value, limits[0]), -limits[1])


class Cliquet(Resetting):
    """Pays, at the last of `times`, the sum of the spot's returns between them. Its notional is 1.

    Args:
        times: Rising reset times, along the last axis and padded at the end with zeros. The first
            return starts at the first of them, so begin with 0 for one that starts today.
        local_floor, local_cap: The limits of each return (0.05 is 5%), if any.
        global_floor, global_cap: The limits of their sum, if any.
        last_fixing: For one under way, the spot at which the current return started.
        accrued: The sum of the returns that have ended, each within its limits.
    """

    times: Numbers = number(FINITE, axes=1, padding=Padding.ZEROS)
    local_floor: Numbers | None = number(LIMIT)
    local_cap: Numbers | None = number(LIMIT)
    global_floor: Numbers | None = number(LIMIT)
    global_cap: Numbers | None = number(LIMIT)
    last_fixing: Numbers | None = number(POSITIVE)
    accrued: Numbers = number(FINITE)
    _running: bool = eqx.field(static=True, default=False, repr=False)

    def __init__(
        self,
        times: NumberLike,
        local_floor: NumberLike | None = None,
        local_cap: NumberLike | None = None,
        global_floor: NumberLike | None = None,
        global_cap: NumberLike | None = None,
        *,
        last_fixing: NumberLike | None = None,
        accrued: NumberLike = 0.0,
    ):
        self.times = self._set_schedule(times)
        self.local_floor = optional("local_floor", local_floor)
        self.local_cap = optional("local_cap", local_cap)
        self.global_floor = optional("global_floor", global_floor)
        self.global_cap = optional("global_cap", global_cap)
        self.last_fixing, self.accrued = (
            optional("last_fixing", last_fixing),
            as_numbers("accrued", accrued),
        )
        self._running = last_fixing is not None

    def __check_init__(self) -> None:
        super().__check_init__()
        for name, value, holds, requirement in self._conditions():
            require(name, value, holds, requirement)

    def _conditions(self) -> list[tuple[str, Numbers, Numbers, str]]:
        first, found = self.times[..., 0], []
        if not self._running:
            found.append(
                (
                    "the first of times",
                    first,
                    first >= 0,
                    "today or later, unless last_fixing is given",
                )
            )
            found.append(
                (
                    "the first of times",
                    first,
                    first < self.expiry,
                    "followed by another, at which its return ends",
                )
            )
        for scope in ("local", "global"):
            floor, cap = (getattr(self, f"{scope}_{name}") for name in ("floor", "cap"))
            floor, cap = -np.inf if floor is None else floor, np.inf if cap is None else cap
            holds = (floor <= cap) & (floor < np.inf) & (cap > -np.inf)
            found.append((f"{scope}_floor", floor, holds, f"no higher than {scope}_cap"))
        return found

    @property
    def local_limits(self) -> tuple[Numbers, Numbers]:
        return _finite(self.local_floor, -1), _finite(self.local_cap, 1)

    @property
    def global_limits(self) -> tuple[Numbers, Numbers]:
        return _finite(self.global_floor, -1), _finite(self.global_cap, 1)

    @property
    def has_limits(self) -> bool:
        return self.global_floor is not None or self.global_cap is not None

    def ends_a_return(self, time: Array) -> Numbers:
        """Whether one of its dates does."""
        return (time > 0) & (self._running | (time > self.times[..., 0] + SAME_DATE))

    def _notional(self, spot: Array) -> Numbers:
        return jnp.ones_like(spot)

    def dates(self) -> Numbers:
        return self.times

    def state_start(self, spot: Array) -> Tally:
        return Tally(spot if self.last_fixing is None else self.last_fixing, self.accrued)

    def with_initial_state(self, spot: Array) -> Self:
        if self.last_fixing is not None:
            return self
        return eqx.tree_at(lambda x: x.last_fixing, self, spot, is_leaf=lambda x: x is None)

    def gain(self, spot: Array, fixing: Array, time: Array, maximum: Maximum) -> Array:
        # A spot that has been absorbed at zero has no further return.
        change = jnp.where(fixing > 0, spot / jnp.where(fixing > 0, fixing, 1.0) - 1, 0.0)
        return jnp.where(
            self.ends_a_return(time), _between(change, self.local_limits, maximum), 0.0
        )

    def pays(self, total: Array, maximum: Maximum) -> Array:
        return _between(total, self.global_limits, maximum)

    def _path_form(self) -> Resets:
        if not self.has_limits:
            return Resets(self)
        counts = self.ends_a_return(self.times.T).T
        return Resets(self, ClippedReturns(counts, *self.local_limits))

    def unless_decided(self, spot: Array, price: Array) -> Array:
        sound = rises(self.times).all(-1) & (self.times.max(-1) > 0)
        for _, _, holds, _ in self._conditions():
            sound &= holds
        return price * jnp.where(sound, 1.0, jnp.nan)
