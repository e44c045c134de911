"""One curve of rates from the expiries' own estimates, most of which are too vague alone."""

import numpy as np

from jaxfd._chains.forwards.robust import Measurement, weighted_median

# How far the zero rate is expected to wander, per root year of maturity.
WANDER = 0.007
# An estimate this many of its errors from the curve has its weight halved.
_OUTLYING = 2.0
_ROUNDS = 10


def smooth_rates(
    times: np.ndarray, rates: np.ndarray, errors: np.ndarray, prior: Measurement
) -> tuple[np.ndarray, np.ndarray]:
    """The rate at each time and its error, taking the curve for a random walk from `prior`.

    A precise estimate is kept, and a vague one (its error may be infinite) follows its neighbours.
    """
    covariance = prior.error**2 + WANDER**2 * np.minimum.outer(times, times)
    seen = np.isfinite(errors)
    if not seen.any():
        return np.full(len(times), prior.value), np.sqrt(np.diag(covariance))
    rates, errors, cross = rates[seen], errors[seen], covariance[:, seen]
    curve = np.full(len(times), weighted_median(rates, 1 / errors))
    for _ in range(_ROUNDS):
        variances = errors**2 + ((rates - curve[seen]) / _OUTLYING) ** 2
        gain = np.linalg.solve(cross[seen] + np.diag(variances), cross.T).T
        curve = prior.value + gain @ (rates - prior.value)
    return curve, np.sqrt(np.maximum(np.diag(covariance) - np.sum(gain * cross, axis=1), 0))
