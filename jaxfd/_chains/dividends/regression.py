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


def _significant(
    amounts: np.ndarray,
    covariance: np.ndarray,
    paying: np.ndarray,
    certain: np.ndarray,
    close: np.ndarray,
) -> np.ndarray:
    """Which gaps still pay, once the least significant dividend has been dropped again and again.

    Setting one to zero moves the others as conditioning a normal law does.
    """
    paying = paying.copy()
    while True:
        errors = np.sqrt(np.abs(np.diag(covariance)))
        merit = amounts / np.maximum(_SIGNIFICANT * (1 + close @ paying) * errors, LEAST_DROP)
        merit[~paying | (certain & (amounts > 0))] = np.inf
        if merit[worst := np.argmin(merit)] >= 1:
            return paying
        paying[worst], shares = False, covariance[worst] / covariance[worst, worst]
        amounts = amounts - shares * amounts[worst]
        covariance = covariance - np.outer(shares, covariance[worst])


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
    x, gram, demand = now.vector(), slopes.T @ slopes, slopes.T @ misses
    cash = Unknowns.of(np.arange(len(x))).cash
    spans = np.subtract.outer(prior.time, np.r_[0.0, prior.time[:-1]])
    close = (np.maximum(spans, spans.T) < _CROWDED) & ~np.eye(len(spans), dtype=bool)

    def under(beliefs: Beliefs) -> Regression:
        matrix, paying = gram + beliefs.precision, possible | certain
        pull = demand + beliefs.precision @ (beliefs.mean - x)
        while True:
            free, move = np.ones(len(x), bool), np.zeros_like(x)
            free[cash], move[cash] = paying, -now.cash * ~paying
            # The unknowns differ vastly in size, so the matrix is scaled before it is factorised.
            scale, own = np.diag(matrix)[free] ** -0.5, np.ix_(free, free)
            sides = np.c_[pull - matrix @ move, np.eye(len(x))[:, cash]][free]
            scaled = scale * matrix[own] * scale[:, None]
            solved = np.zeros((len(x), 1 + len(cash)))
            solved[free] = scale[:, None] * np.linalg.solve(scaled, scale[:, None] * sides)
            move += solved[:, 0]
            kept = _significant((x + move)[cash], solved[cash, 1:], paying, certain, close)
            if (kept == paying).all():
                break
            paying = kept
        apart, left = x + move - beliefs.mean, misses - slopes @ move
        room = np.linalg.slogdet(matrix[own])[1] - np.linalg.slogdet(beliefs.precision[own])[1]
        return Regression(
            left @ left + apart @ beliefs.precision @ apart + room, left, Unknowns.of(x + move)
        )

    return min(map(under, prior.choices(now)), key=lambda found: found.loss)
