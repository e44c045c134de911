"""Steps made of other steps."""

from collections.abc import Callable
from typing import NamedTuple

from jaxfd._numerics.grids import Field
from jaxfd._pde.march import Scheme
from jaxfd._pde.schemes.bdf2 import BDF2
from jaxfd._pde.schemes.splitting import Increment

Move = Callable[[Field], Field]


class SemiLagrangian(NamedTuple):
    """A two-step scheme, with each of its last two values read along the characteristics.

    It keeps the scheme's order, at any step (d'Halluin, Forsyth and Labahn, 2005).
    """

    scheme: BDF2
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
