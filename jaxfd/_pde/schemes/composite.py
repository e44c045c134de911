"""Steps made of other steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfd._numerics.grids import Field
from jaxfd._pde.march import Scheme
from jaxfd._pde.schemes.bdf2 import BDF2
from jaxfd._pde.schemes.splitting import Increment, SplitStep, lifted

Move = Callable[[Field], Field]


class SemiLagrangian(NamedTuple):
    """A two-step scheme, with each of its last two values read along the characteristics.

    It keeps the scheme's order, at any step (d'Halluin, Forsyth and Labahn, 2005).
    """

    scheme: Scheme
    one_step: Move
    two_steps: Move

    def advance(self, now: Field, before: Field) -> Field:
        return self.scheme.advance(self.one_step(now), self.two_steps(before))


def strang(change: Increment, first_half: Move, second_half: Move) -> Increment:
    """A one-step scheme between two halves of a move, which keeps second order (Strang, 1968)."""

    def whole(values: Field, source: Field | float) -> Field:
        moved = first_half(values)
        return second_half(moved + change(moved, source)) - values

    return whole


class Coupled(NamedTuple):
    """One step of a last field, and then of a first whose boundary values may be the last's.

    Attributes:
        first: The first field's step, given the last field after its own, if there is one.
    """

    first: Callable[[Field | None], Scheme]
    last: Scheme | None

    def advance(self, now: tuple[Field, ...], before: tuple[Field, ...]) -> tuple[Field, ...]:
        if self.last is None:
            return (self.first(None).advance(now[0], before[0]),)
        last = self.last.advance(now[1], before[1])
        return self.first(last).advance(now[0], before[0]), last


class Explicit(NamedTuple):
    """A step with one more term, which is taken from values extrapolated from the last two.

    That keeps second order with no iteration (Salmi and Toivanen, 2014), and is stable if the term
    is a bounded one, such as that of jumps, and the step is short beside it.

    Attributes:
        term: From values to what the term adds over the step.
        growth: This step's length over the last one's, or zero after an event.
        share: How far into the step the scheme wants the term.
    """

    scheme: BDF2 | SplitStep
    term: Move
    growth: Array
    share: float

    def advance(self, now: Field, before: Field) -> Field:
        scheme, first = self.scheme, self.growth == 0
        last, earlier = (lifted(x, getattr(scheme, "bound", None)) for x in (now, before))
        ahead = last + self.share * self.growth * (last - earlier)
        if scheme.held is not None:
            behind = jnp.where(first, 0.0, (1 - self.share) * (scheme.given - last))
            ahead = jnp.where(scheme.held, scheme.given - behind, ahead)
        return scheme.advance(now, before, self.term(ahead))
