"""Roots of a batch of functions of one number, with no derivative and no bracket to start from.

Secant steps look for a change of sign. The Illinois form of false position then closes in on it.
"""

from typing import Any, NamedTuple

from jaxfd._numerics import safe
from jaxfd._numerics.arrays import namespace

_MOST_TRIALS = 60


class SecantSearch(NamedTuple):
    """Its arrays are NumPy's or JAX's, with an element for each function.

    Attributes:
        trial: Where the functions are to be tried next.
        best, miss: The point nearest to a root so far, and the function there.
        other, other_miss: The same for the secant's other point.
        reach: The longest step that may be taken before there is a bracket.
    """

    trial: Any
    best: Any
    miss: Any
    other: Any
    other_miss: Any
    reach: Any
    trials: Any
    goes_on: Any

    @staticmethod
    def of(start: Any) -> "SecantSearch":
        xp = namespace(start)
        unknown, count = xp.full_like(start, xp.inf), xp.zeros(start.shape, int)
        return SecantSearch(
            start, start, unknown, start, unknown, abs(start) / 2 + 0.02, count, count == 0
        )

    def after(self, found: Any, enough: Any, bounds: tuple[float, float]) -> "SecantSearch":
        """Once the functions have been `found` at the `trial`. A miss of `enough` ends a search."""
        xp, trial = namespace(self, found), self.trial
        sound, first = xp.isfinite(found), ~xp.isfinite(self.miss)
        crossed = ~first & (xp.sign(found) != xp.sign(self.miss))
        held = xp.isfinite(self.other_miss) & (xp.sign(self.other_miss) != xp.sign(self.miss))
        # Without a bracket, a trial that is worse than the best serves only as the other point.
        takes = sound & (crossed | held | (abs(found) <= abs(self.miss)))
        keeps = ~sound | (held & ~crossed)
        other = xp.where(keeps, self.other, xp.where(takes, self.best, trial))
        other_miss = xp.where(keeps, self.other_miss / 2, xp.where(takes, self.miss, found))
        best, miss = xp.where(takes, trial, self.best), xp.where(takes, found, self.miss)
        reach = self.reach * xp.where(sound, xp.where(takes, 2.0, 0.7), 0.25)

        known = xp.isfinite(other_miss)
        rise = xp.where(known, miss - xp.where(known, other_miss, 0.0), 0.0)
        secant = -xp.where(known, miss, 0.0) * safe.divide(best - other, rise, xp)
        # Where the function is flat, each side is tried in turn.
        blind = xp.where(first, reach / 16, reach * (1 - 2 * (self.trials % 2)))
        step = xp.where(rise == 0, blind, secant)
        step = xp.where(sound & (held | crossed), step, xp.clip(step, -reach, reach))
        step = xp.clip(step, 0.9 * (bounds[0] - best), 0.9 * (bounds[1] - best))
        moves = (abs(step) > 1e-13 * (1e-3 + abs(best))) | first
        goes_on = (abs(miss) > enough) & moves & (self.trials < _MOST_TRIALS) & (sound | ~first)
        fields = xp.where(goes_on, best + step, best), best, miss, other, other_miss, reach
        later = *fields, self.trials + 1, goes_on
        return SecantSearch._make(
            xp.where(self.goes_on, x, y) for x, y in zip(later, self, strict=True)
        )
