"""Telling dividends from a yield: they are steps in the income, where a yield is smooth."""

from typing import NamedTuple

import numpy as np

from jaxfd._chains.dividends.prior import Beliefs, Prior, Unknowns
from jaxfd._chains.forwards.carry import LEAST_DROP

# A dividend counts if it is this many times its standard error.
_SIGNIFICANT = 3.0
# Two that cannot be this many years apart are unusual, and must each be twice as significant.
_CROWDED = 0.23


class Regression(NamedTuple):
    """The likeliest unknowns.

    Attributes:
        loss: Minus twice the log of the evidence for the beliefs that gave them.
        misses: What is left of each quote's miss, over its error.
    """

    loss: float
    misses: np.ndarray
    x: Unknowns


def regress(
    now: Unknowns,
    slopes: np.ndarray,
    misses: np.ndarray,
    prior: Prior,
    possible: np.ndarray,
    certain: np.ndarray,
) -> Regression:
    """As if the quotes were linear in the unknowns. Dividends are chosen by backward elimination.

    Args:
        slopes, misses: A row for each quote, over its error: its slopes, and what it asks to gain.
        possible, certain: The gaps that may hold a dividend, and those that do.
    """
    x, gram = now.vector(), slopes.T @ slopes
    cash = Unknowns.of(np.arange(len(x))).cash
    spans = np.subtract.outer(prior.time, np.r_[0.0, prior.time[:-1]])
    close = (np.maximum(spans, spans.T) < _CROWDED) & ~np.eye(len(spans), dtype=bool)

    def under(beliefs: Beliefs) -> Regression:
        matrix, paying = gram + beliefs.precision, possible | certain
        pull = slopes.T @ misses + beliefs.precision @ (beliefs.mean - x)
        while True:
            free, move, errors = np.ones(len(x), bool), np.zeros_like(x), np.ones_like(x)
            free[cash], move[cash] = paying, -now.cash * ~paying
            # The unknowns differ vastly in size, so the matrix is scaled before it is inverted.
            scale, own = np.diag(matrix)[free] ** -0.5, np.ix_(free, free)
            covariance = (
                scale * np.linalg.inv(scale * matrix[own] * scale[:, None]) * scale[:, None]
            )
            move[free] = covariance @ (pull - matrix @ move)[free]
            errors[free], found = np.sqrt(np.abs(np.diag(covariance))), (x + move)[cash]
            needed = _SIGNIFICANT * (1 + (close & paying).any(1)) * errors[cash]
            merit = found / np.maximum(needed, LEAST_DROP)
            merit[~paying | (certain & (found > 0))] = np.inf
            if merit.min() >= 1:
                break
            paying[np.argmin(merit)] = False
        apart, left = x + move - beliefs.mean, misses - slopes @ move
        room = np.linalg.slogdet(matrix[own])[1] - np.linalg.slogdet(beliefs.precision[own])[1]
        return Regression(
            left @ left + apart @ beliefs.precision @ apart + room, left, Unknowns.of(x + move)
        )

    return min(map(under, prior.choices(now)), key=lambda found: found.loss)
