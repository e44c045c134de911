"""The search for the parameters of any model, by Levenberg-Marquardt or by an Optax optimiser."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxfd._calibration.bursts import minimise
from jaxfd._calibration.levenberg_marquardt import least_squares
from jaxfd._numerics.minimise.descent import Descent
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress


def search(
    descent: Descent | None, objective: Any, start: np.ndarray, max_steps: int, report: Progress
) -> Minimum:
    """Minimise an objective's sum of squares, with the loss in its quotes' units."""
    minimum = _minimum(descent, objective, start, max_steps, report)
    first, last = minimum.history[[0, -1]]
    if minimum.outcome == Outcome.UNFINISHED or not abs(first - last) < 1e-9 * abs(first):
        return minimum
    # A start on a plateau has no slope, and nor has one at a minimum. A move tells them apart, in
    # an irregular direction that no symmetry of the model is likely to share.
    nearby = minimum.x + 0.01 * np.cos(np.arange(len(minimum.x)))
    change = _minimum(descent, objective, nearby, 0, lambda *_: None).history[0] - last
    return minimum._replace(outcome=Outcome.FLAT) if abs(change) < 1e-11 * abs(last) else minimum


def _minimum(
    descent: Descent | None, objective: Any, start: np.ndarray, max_steps: int, report: Progress
) -> Minimum:
    if descent is None:
        return least_squares(objective, start, max_steps, report)
    function, unit = eqx.Partial(_scaled_loss, objective), float(objective.size)
    minimum = minimise(descent, function, start, max_steps, lambda k, x: report(k, unit * x))
    return minimum._replace(history=unit * minimum.history)


def _scaled_loss(objective: Any, x: Array) -> tuple[Array, Array]:
    """The sum of squares over `size`, so that an optimiser's settings suit any currency."""
    residuals, values = objective(x)
    return residuals @ residuals / objective.size, values
