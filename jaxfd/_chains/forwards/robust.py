"""Estimates that a minority of wrong observations cannot move."""

from typing import NamedTuple

import numpy as np

# Tukey's biweight ignores a residual beyond this many deviations, and loses 5% of efficiency.
_CUTOFF = 4.685
_DEVIATIONS_PER_MEDIAN = 1.4826
# Rounded prices can agree exactly by chance, so no fit is trusted beyond this share of a width.
_LEAST_SCALE = 0.1
_ROUNDS = 12
# The starting line costs the square of the number of points it looks at.
_MOST_POINTS = 200


class Measurement(NamedTuple):
    value: float
    error: float


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def level(values: np.ndarray, widths: np.ndarray) -> Measurement:
    """The common level of `values`, each uncertain in proportion to its width."""
    # Capped, so that one stale but tight quote cannot outvote the rest.
    votes = 1 / np.maximum(widths, np.sort(widths)[:2].max())
    start = np.array([weighted_median(values, votes)])
    return _biweight(np.ones((len(values), 1)), values, widths, start)


def slope(x: np.ndarray, y: np.ndarray, widths: np.ndarray) -> Measurement:
    """The slope of a line through the points, with an infinite error if they do not fix one."""
    if len(x) < 2 or np.ptp(x) == 0:
        return Measurement(0.0, np.inf)
    x = x - np.median(x)
    tightest = np.argsort(widths)[:_MOST_POINTS]
    rise = _repeated_median(x[tightest], y[tightest])
    start = np.array([np.median((y - rise * x)[tightest]), rise])
    return _biweight(np.stack([np.ones_like(x), x], axis=1), y, widths, start)


def _repeated_median(x: np.ndarray, y: np.ndarray) -> float:
    """Siegel's slope, which holds until half the points are wrong."""
    run = x[:, None] - x
    slopes = (y[:, None] - y) / np.where(run == 0, np.nan, run)
    return float(np.median(np.nanmedian(slopes, axis=1))) if run.any() else 0.0


def _biweight(
    design: np.ndarray, y: np.ndarray, widths: np.ndarray, coefficients: np.ndarray
) -> Measurement:
    """The last coefficient of a regression, by reweighted least squares from a robust start."""
    design, y = design / widths[:, None], y / widths
    spare = len(y) - len(coefficients)
    # A few points cannot show their own scatter, so their widths stand for it.
    least = max(_LEAST_SCALE, 1 / (1 + spare))
    scale = max(_DEVIATIONS_PER_MEDIAN * np.median(np.abs(y - design @ coefficients)), least)
    for _ in range(_ROUNDS):
        misses = y - design @ coefficients
        weights = np.maximum(1 - (misses / (_CUTOFF * scale)) ** 2, 0) ** 2
        information = design.T @ (weights[:, None] * design)
        if np.linalg.matrix_rank(information) < len(coefficients):
            return Measurement(float(coefficients[-1]), np.inf)
        covariance = np.linalg.inv(information)
        coefficients = coefficients + covariance @ design.T @ (weights * misses)
    return Measurement(float(coefficients[-1]), float(scale * np.sqrt(covariance[-1, -1])))
