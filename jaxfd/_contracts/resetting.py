"""Contracts whose strike is reset to the spot on each date."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.paths import Maximum, Resets
from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics import safe


class Tally(NamedTuple):
    """The spot on the last date, and what the periods so far have gained."""

    fixing: Array
    total: Array


class Resetting(Contract):
    """Each period between dates gains something from the spots at its ends. Expiry pays for all."""

    _has_jumps: ClassVar[bool] = False

    @abc.abstractmethod
    def gain(self, spot: Array, fixing: Array, time: Array, maximum: Maximum) -> Array:
        """That of the period which ends at `time`, and began at a spot of `fixing`."""

    def pays(self, total: Array, maximum: Maximum) -> Array:
        """What expiry pays, which is the `total` itself unless the contract `has_limits`."""
        return total

    @property
    def has_limits(self) -> bool:
        return False

    def unit(self, fixing: Array) -> Numbers:
        """What later gains are in proportion to, if returns do not depend on the spot's level."""
        return 1.0

    @abc.abstractmethod
    def state_start(self, spot: Array) -> Tally: ...

    def fix(self, spot: Array, state: Tally, time: Array) -> Tally:  # type: ignore[override]
        return Tally(spot, state.total + self.gain(spot, state.fixing, time, safe.at_least))

    def _path_form(self) -> Resets:
        return Resets(self)

    def payoff(self, spot: Array) -> Array:
        return self._payoff_today(spot)

    def path_payoff(self, spot: Array, state: Tally, time: Array) -> Array:  # type: ignore[override]
        return self.pays(state.total, safe.at_least) + jnp.zeros_like(spot)
