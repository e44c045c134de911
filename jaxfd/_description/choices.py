"""The rights that a contract gives its holder and its issuer on a date."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._inputs.conversions import Numbers

Parts = tuple[Numbers, ...]
"""The numbers that make up a state, each of which broadcasts against the spot."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choice:
    """Something that one side may do on a date, in place of letting the contract run on as it is.

    Attributes:
        cash: What the holder then receives. It is negative if the holder pays.
        ends: Whether the contract then ends.
        state: The state in which it goes on, if that changes.
        allowed: Where the choice is open, such as `time >= 1.0`.
    """

    cash: Numbers = 0.0
    ends: Numbers = False
    state: Any = None
    allowed: Numbers = True


class Offer(NamedTuple):
    """A `Choice` in numbers, with what is still to be decided after it if it changes the state."""

    cash: Numbers
    ends: Numbers
    allowed: Numbers
    then: "Decision | Parts | None"


class Decision(NamedTuple):
    """A date's choices as a tree of numbers, which a grid can average across their jumps.

    The holder chooses first, and takes what is worth most. Unless that has ended the contract, the
    issuer then takes what leaves the holder least.

    Attributes:
        otherwise: What follows if this side takes none of its `offers`: the other side's decision,
            or the state in which the contract runs on.
    """

    offers: tuple[Offer, ...]
    otherwise: "Decision | Parts"

    @property
    def state(self) -> Parts:
        """The state if nobody takes an offer."""
        return self.otherwise.state if isinstance(self.otherwise, Decision) else self.otherwise

    def worth(
        self,
        running: Callable[[Parts], Array],
        maximum: Callable[[Array, Array], Array] = jnp.maximum,
        side: int = 1,
    ) -> Array:
        """The contract's value to its holder, given that of `running` on in any state.

        Args:
            maximum: A grid passes one that rounds off its corner.
            side: 1 if this is the holder's decision, and -1 if it is the issuer's.
        """

        def after(then: Decision | Parts) -> Array:
            return (
                then.worth(running, maximum, -side) if isinstance(then, Decision) else running(then)
            )

        best = unchanged = after(self.otherwise)
        for cash, ends, allowed, then in self.offers:
            value = cash + jnp.where(ends > 0.5, 0.0, unchanged if then is None else after(then))
            best = jnp.where(allowed > 0.5, side * maximum(side * best, side * value), best)
        return best
