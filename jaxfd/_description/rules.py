"""The terms that are functions of the spot, the state and the time, in the form that methods read.

A contract's state is nothing, one number or a tuple of them. Here it is always a tuple.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._description.choices import Choice, Decision, Offer, Parts
from jaxfd._description.times import is_among
from jaxfd._inputs.conversions import Numbers

_Member = Callable[[Array, Any, Array], Any]
"""A function of the spot, the state and the time."""


class TermSheet(Protocol):
    """The members that `Contract` documents."""

    expiry: Numbers

    def path_payoff(self, spot: Array, state: Any, time: Array) -> Array: ...
    def allows_exercise(self, time: Array) -> Numbers: ...
    def state_start(self, spot: Array) -> Any: ...
    def state_range(self, spot: Array, low: Array, high: Array) -> tuple[Any, Any]: ...
    def state_values(self) -> Any: ...
    def accrue(self, spot: Array, state: Any, start: Array, end: Array) -> Any: ...
    def shown_state(self, spot: Array, state: Any, time: Array) -> Any: ...
    def dates(self) -> Numbers | None: ...
    def cash(self, spot: Array, state: Any, time: Array) -> Numbers: ...
    def ends(self, spot: Array, state: Any, time: Array) -> Numbers: ...
    def fix(self, spot: Array, state: Any, time: Array) -> Any: ...
    def holder_choices(self, spot: Array, state: Any, time: Array) -> Sequence[Choice]: ...
    def issuer_choices(self, spot: Array, state: Any, time: Array) -> Sequence[Choice]: ...
    def _date_levels(self, state: Any, time: Array) -> list[Numbers] | None: ...


class Rules(NamedTuple):
    """A term sheet's members, each taking and giving the parts of its state."""

    sheet: TermSheet

    def start(self, spot: Numbers) -> Parts:
        """Today's state, which has no parts if the contract carries none."""
        if (start := self.sheet.state_start(spot)) is None:
            return ()
        return tuple(start) if isinstance(start, tuple | list) else (start,)

    def joined(self, parts: Sequence[Numbers]) -> Any:
        """The state as the sheet's own members take it. One with no state is given a zero."""
        start = self.sheet.state_start(self.sheet.expiry)
        if not isinstance(start, tuple | list):
            return parts[0] if parts else np.zeros(())
        return getattr(start, "_make", tuple)(parts)

    def split(self, state: Any, member: str, shared: bool = False) -> Parts:
        """The parts of what a `member` has returned. If `shared`, one value may serve them all."""
        start = self.sheet.state_start(self.sheet.expiry)
        if not isinstance(start, tuple | list):
            return () if start is None else (state,)
        several = isinstance(state, tuple | list)
        if shared and not several:
            return (state,) * len(start)
        if not several or len(state) != len(start):
            raise ValueError(
                f"{type(self.sheet).__name__} has a state of {len(start)} parts, so {member} "
                f"must give a tuple of as many, but it gives {len(state) if several else 'one'}"
            )
        return tuple(state)

    def values(self) -> tuple[Numbers | None, ...]:
        """For each part, every value that it can take, or `None` if it has a range."""
        found = self.split(self.sheet.state_values(), "state_values", shared=True)
        if any(x is not None and np.size(x) < 2 for x in found):
            name = type(self.sheet).__name__
            raise ValueError(f"{name}.state_values must give each part two values or more, or None")
        return found

    def ranges(self, spot: Array, low: Array, high: Array) -> list[tuple[Numbers, Numbers]]:
        """The least and the most of each part, while the spot stays from `low` to `high`."""
        ends = self.sheet.state_range(spot, low, high)
        return list(zip(*(self.split(x, "state_range", shared=True) for x in ends), strict=True))

    def fixed(self, spot: Array, parts: Parts, time: Array, where: Numbers = True) -> Parts:
        """The state after a date, `where` there is one."""
        after = self.split(self.sheet.fix(spot, self.joined(parts), time), "fix")
        return after if where is True else _chosen(where, after, parts)

    def accrued(self, spot: Array, parts: Parts, start: Array, end: Array) -> Parts | None:
        """The state at `end`, had the spot stood since `start`; `None` if only dates move it."""
        after = self.sheet.accrue(spot, self.joined(parts), start, end)
        return None if after is None else _chosen(end > start, self.split(after, "accrue"), parts)

    @property
    def accrues(self) -> bool:
        """Whether the state moves between dates."""

        def moved() -> Parts | None:
            one = jnp.ones_like(self.sheet.expiry)
            return (parts := self.start(one)) and self.accrued(one, parts, one / 2, one)

        return bool(jax.eval_shape(moved))

    def pays(self, spot: Array, parts: Parts, time: Array) -> Array:
        return self.sheet.path_payoff(spot, self.joined(parts), time)

    def on_date(self, spot: Array, parts: Parts, time: Array) -> tuple[Numbers, Numbers]:
        """The cash that a date pays, and whether the contract ends there."""
        at = spot, self.joined(parts), time
        return self.sheet.cash(*at), self.sheet.ends(*at)

    def date_levels(self, parts: Parts, time: Array) -> list[Numbers] | None:
        """The spots at which a date's terms have kinks or jumps, if those are known."""
        return self.sheet._date_levels(self.joined(parts), time)

    def decision(self, spot: Array, parts: Parts, time: Array) -> Decision:
        """The holder's, in the state that the date has fixed."""

        def decision(member: _Member, then: Callable[[Parts], Any], parts: Parts) -> Decision:
            offers = []
            for choice in member(spot, self.joined(parts), time):
                if not isinstance(choice, Choice):
                    raise TypeError(f"{member.__name__} must give a list of fd.Choice")
                changes = choice.state is not None
                later = then(self.split(choice.state, "a Choice's state")) if changes else None
                offers.append(Offer(choice.cash, choice.ends, choice.allowed, later))
            return Decision(tuple(offers), then(parts))

        issuers = functools.partial(decision, self.sheet.issuer_choices, tuple)
        return decision(self.sheet.holder_choices, issuers, parts)

    def has_choices(self) -> bool:
        """Whether it offers any to either side."""

        def offered() -> list[Array]:
            one = jnp.ones_like(self.sheet.expiry)
            at = one, self.joined(self.start(one)), one
            return [one for _ in (*self.sheet.holder_choices(*at), *self.sheet.issuer_choices(*at))]

        return bool(jax.eval_shape(offered))

    def breaks_on_dates(self) -> bool:
        """Whether its dates may leave a jump or a kink in its value."""
        one = self.sheet.expiry
        return (
            jax.eval_shape(lambda: self.date_levels(self.start(one), one)) != []
            or self.has_choices()
        )

    def at_expiry(self, spot: Array, parts: Parts, final: Numbers | None = None) -> Array:
        """What is paid at expiry, any date then included. `final` stands in for the payoff."""
        time, dates = self.sheet.expiry, self.sheet.dates()

        def pays(parts: Parts) -> Array:
            return self.pays(spot, parts, time) if final is None else final

        if dates is None:
            return pays(parts)
        applies, (cash, ends) = is_among(time, dates), self.on_date(spot, parts, time)
        after = self.fixed(spot, parts, time, applies)
        decided = self.decision(spot, after, time).worth(pays)
        return jnp.where(applies, cash + jnp.where(ends, 0.0, decided), pays(after))


def _chosen(condition: Numbers, parts: Parts, otherwise: Parts) -> Parts:
    return tuple(jnp.where(condition, x, y) for x, y in zip(parts, otherwise, strict=True))
