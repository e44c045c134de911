"""Gauss-Newton's iteration with Marquardt's damping, for every least-squares fit.

A step solves the problem as if its residuals were linear in the unknowns. Each fit does that in its
own way, since a surface has bands and a sparse Jacobian, and a chain has stale quotes to ignore.
Which steps are taken, how hard they are damped and when to give up is decided here.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from jaxfd._numerics.minimise.outcome import Outcome

Point = TypeVar("Point")

FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-14, 1e6
# The damping eases after a step that gains this share of what it promised, and otherwise grows.
TRUSTED, _EASING, _GROWTH = 0.25, 0.15, 10.0


class Step(NamedTuple, Generic[Point]):
    """Where the linearised problem leads.

    Attributes:
        is_last: Whether what is left to gain is too little to matter.
        kept: The fall in the loss, as a share of the fall that was promised. The step is taken if
            this is positive. A fit that weighs its quotes anew at each step has no one loss to
            compare, and takes every step.
    """

    point: Point
    is_last: bool = False
    kept: float = 1.0


class GaussNewton(Generic[Point]):
    """A search in progress, which may be paused and taken up again.

    Args:
        try_step: Gives the step from a point, under a damping that is relative to the curvature.
    """

    def __init__(self, try_step: Callable[[Point, float], Step[Point]], start: Point):
        self._try_step, self.point, self.damping = try_step, start, FIRST_DAMPING
        self.outcome = Outcome.UNFINISHED

    def steps(self) -> Iterator[Point]:
        """The point after each step that is taken. `outcome` then says if there will be more."""
        self.outcome = Outcome.UNFINISHED
        while self.outcome == Outcome.UNFINISHED:
            step = self._try_step(self.point, self.damping)
            change = _EASING if step.kept > TRUSTED else _GROWTH
            self.damping = max(change * self.damping, _LEAST_DAMPING)
            if step.is_last:
                self.outcome = Outcome.CONVERGED
            elif self.damping > _MOST_DAMPING:
                self.outcome = Outcome.STALLED
            if step.kept > 0:
                self.point = step.point
                yield self.point

    def run(self, max_steps: int) -> Point:
        """The point after the last step, or after `max_steps` of them."""
        for _ in itertools.islice(self.steps(), max_steps):
            pass
        return self.point
