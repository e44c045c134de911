"""A contract's state is nothing, one number or a tuple of them. The engines hold it as a tuple."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers

if TYPE_CHECKING:
    from jaxfd._contracts.base import Contract

Parts = tuple[Numbers, ...]
"""The numbers that make up a state, each of which broadcasts against the spot."""


class States(NamedTuple):
    """A contract's members that concern its state, taking and giving that state's parts."""

    contract: "Contract"

    def start(self, spot: Numbers) -> Parts:
        """Today's state, which has no parts if the contract carries none."""
        if (start := self.contract.state_start(spot)) is None:
            return ()
        return tuple(start) if isinstance(start, tuple | list) else (start,)

    def joined(self, parts: Sequence[Numbers]) -> Any:
        """The state as the contract's own members take it. One with no state is given a zero."""
        start = self.contract.state_start(self.contract.expiry)
        if not isinstance(start, tuple | list):
            return parts[0] if parts else np.zeros(())
        return getattr(start, "_make", tuple)(parts)

    def split(self, state: Any, member: str, shared: bool = False) -> Parts:
        """The parts of what a `member` has returned. If `shared`, one value may serve them all."""
        start = self.contract.state_start(self.contract.expiry)
        if not isinstance(start, tuple | list):
            return () if start is None else (state,)
        several = isinstance(state, tuple | list)
        if shared and not several:
            return (state,) * len(start)
        if not several or len(state) != len(start):
            raise ValueError(
                f"{type(self.contract).__name__} has a state of {len(start)} parts, so {member} "
                f"must give a tuple of as many, but it gives {len(state) if several else 'one'}"
            )
        return tuple(state)

    def values(self) -> tuple[Numbers | None, ...]:
        """For each part, every value that it can take, or `None` if it has a range."""
        found = self.split(self.contract.state_values(), "state_values", shared=True)
        if any(x is not None and np.size(x) < 2 for x in found):
            name = type(self.contract).__name__
            raise ValueError(f"{name}.state_values must give each part two values or more, or None")
        return found

    def ranges(self, spot: Array, low: Array, high: Array) -> list[tuple[Numbers, Numbers]]:
        """The least and the most of each part, while the spot stays from `low` to `high`."""
        ends = self.contract.state_range(spot, low, high)
        return list(zip(*(self.split(x, "state_range", shared=True) for x in ends), strict=True))

    def fixed(self, spot: Array, parts: Parts, time: Array, where: Numbers = True) -> Parts:
        """The state after a date, `where` there is one."""
        after = self.split(self.contract.fix(spot, self.joined(parts), time), "fix")
        return after if where is True else chosen(where, after, parts)

    def accrued(self, spot: Array, parts: Parts, start: Array, end: Array) -> Parts | None:
        """The state at `end`, had the spot stood since `start`; `None` if only dates move it."""
        after = self.contract.accrue(spot, self.joined(parts), start, end)
        return None if after is None else chosen(end > start, self.split(after, "accrue"), parts)

    @property
    def accrues(self) -> bool:
        """Whether the state moves between dates."""
        one = jnp.ones_like(self.contract.expiry)
        return self.accrued(one, self.start(one), one / 2, one) is not None


def chosen(condition: Numbers, parts: Parts, otherwise: Parts) -> Parts:
    return tuple(jnp.where(condition, x, y) for x, y in zip(parts, otherwise, strict=True))
