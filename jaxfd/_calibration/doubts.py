"""Fitted parameters that are extreme, or that the quotes do not determine."""

import numpy as np

from jaxfd._calibration.levenberg_marquardt import parabola
from jaxfd._calibration.objective import Objective
from jaxfd._numerics.minimise.outcome import Minimum

UNDETERMINED = "is not determined by the quotes"

# A parameter is also extreme if the log of its odds between its bounds passes this.
LONG_ODDS = 12.0
# Quotes are taken to be no surer than this share of their size.
_LEAST_NOISE = 1e-7
# A surface has parameters far from every quote by design.
_MOST_EXAMINED = 50


def doubts(objective: Objective, minimum: Minimum) -> tuple[str, ...]:
    parameters = objective.parameters
    if len(minimum.x) > _MOST_EXAMINED:
        return ()
    model = parameters(minimum.x)
    errors, found = _standard_errors(objective, minimum), []
    for (name, label, value, bounded), x, error in zip(
        parameters.elements(model), minimum.x, errors, strict=True
    ):
        low, high = model.usual_ranges.get(name, (-np.inf, np.inf))
        if not low <= value <= high or (bounded and abs(x) > LONG_ODDS):
            found.append(f"{label} is extreme, at {value:.4g}")
        # A bounded parameter moves in logs, where an error of one is a factor of e.
        elif error > (1.0 if bounded else max(abs(value), 1.0)):
            found.append(f"{label} {UNDETERMINED}")
    return tuple(found)


def _standard_errors(objective: Objective, minimum: Minimum) -> np.ndarray:
    """Of the free parameters, as in a regression whose noise is what the fit leaves."""
    if (curvature := minimum.curvature) is None:
        curvature = parabola(objective, minimum.x).curvature
    quotes = np.count_nonzero(np.broadcast_to(objective.quotes.weights, np.shape(minimum.aux)))
    variance = max(minimum.history[-1], _LEAST_NOISE**2 * objective.size) / max(
        quotes - len(curvature), 1
    )
    strengths, directions = np.linalg.eigh(np.nan_to_num(curvature))
    return np.sqrt(variance * directions**2 @ (1 / np.maximum(strengths, 1e-8 * variance)))
