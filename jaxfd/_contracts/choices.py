"""The rights that a contract gives its holder and its issuer on a date."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfd._contracts.states import Parts, States
from jaxfd._inputs.conversions import Numbers

if TYPE_CHECKING:
    from jaxfd._contracts.base import Contract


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


def has_choices(contract: "Contract") -> bool:
    """Whether it offers any to either side."""
    if not contract._declares_choices:
        return False

    def offered() -> list[Array]:
        states, one = States(contract), jnp.ones_like(contract.expiry)
        at = one, states.joined(states.start(one)), one
        return [one for _ in (*contract.holder_choices(*at), *contract.issuer_choices(*at))]

    return bool(jax.eval_shape(offered))


class _Offer(NamedTuple):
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

    offers: tuple[_Offer, ...]
    otherwise: "Decision | Parts"

    @staticmethod
    def of(contract: "Contract", spot: Array, parts: Parts, time: Array) -> "Decision":
        """The holder's, in the state that the date has fixed."""
        states = States(contract)

        def decision(member: Callable[..., Sequence[Choice]], then: Callable, parts: Parts) -> Any:
            offers = []
            for choice in member(spot, states.joined(parts), time):
                if not isinstance(choice, Choice):
                    raise TypeError(f"{member.__name__} must give a list of fd.Choice")
                changes = choice.state is not None
                later = then(states.split(choice.state, "a Choice's state")) if changes else None
                offers.append(_Offer(choice.cash, choice.ends, choice.allowed, later))
            return Decision(tuple(offers), then(parts))

        issuers = functools.partial(decision, contract.issuer_choices, tuple)
        return decision(contract.holder_choices, issuers, parts)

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
