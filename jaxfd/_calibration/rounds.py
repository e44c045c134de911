"""Fitting options that are expensive to price, such as Americans, as if they were Europeans.

Each quote is taken to be a European's value plus a premium. The premiums change slowly with the
model, so a round fits the Europeans with the premiums held, and then measures the premiums again.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from jaxfd._numerics.minimise.outcome import Outcome, Progress

# The fit gives up once this many searches have converged and the premiums have still not settled.
_MOST_UNSETTLED = 12


class Rounds(Protocol):
    """A fit in progress, which holds its parameters and its premiums."""

    def search(self, max_steps: int, report: Progress) -> tuple[Sequence[float], Outcome]:
        """Go on with the premiums held; it may stop early, as unfinished, to have them measured.

        Returns:
            The loss at the start and after each step, and how the search ended.
        """

    def measure(self, outcome: Outcome) -> tuple[float, bool]:
        """Measure the premiums. Returns the loss with them, and whether they had settled."""


def fit_in_rounds(fit: Rounds, max_steps: int, report: Progress) -> tuple[np.ndarray, Outcome]:
    """The loss at the start and after each step, and how the fit ended."""
    history, unsettled = [np.inf], 0

    def progress(step: int, loss: float) -> None:
        report(len(history) - 1 + step, loss)

    while unsettled < _MOST_UNSETTLED:
        history[-1:], outcome = fit.search(max_steps + 1 - len(history), progress)
        history[-1], settled = fit.measure(outcome)
        if outcome == Outcome.CONVERGED and not settled:
            unsettled += 1
        elif outcome != Outcome.UNFINISHED:
            return np.array(history), outcome
        if len(history) > max_steps:
            break
    return np.array(history), Outcome.UNFINISHED
