"""Telling dividends from a yield: they are steps in the income, where a yield is smooth.

The unknowns are the log of the spot; to each expiry, the interest and the income from the yield;
and for each gap between expiries, the cash paid in it and the time when.
"""

from typing import NamedTuple

import numpy as np

from jaxfd._smiles.carry import LEAST_DROP
from jaxfd._smiles.rates import WANDER

# Before any quote is seen: how far the rate may be from its first guess, and the yield from zero.
_RATE_DOUBT, _YIELD_DOUBT = 0.02, 0.02
# The yield wanders this much per root year, and by this share of itself if it is large.
_YIELD_WANDER, _RELATIVE_WANDER = 0.003, 0.3
# Days of settlement and stale quotes move each forward by about this share, all by itself.
_JITTER = 5e-5
# A dividend counts if it is this many times its standard error.
_SIGNIFICANT = 3.0
# Dividends recur: given a sure one, another of at least this share of it need only pass its error.
_ALIKE = 0.4


class Unknowns(NamedTuple):
    """Every array has an element for each expiry, or for the gap that ends at it.

    Attributes:
        cash: As a share of the spot; zero in a gap without dividends.
        when: The middle of the gap's ex-dates.
    """

    log_spot: np.ndarray
    interest: np.ndarray
    income: np.ndarray
    cash: np.ndarray
    when: np.ndarray

    def vector(self) -> np.ndarray:
        return np.concatenate(self, axis=-1)

    @staticmethod
    def of(vector: np.ndarray) -> "Unknowns":
        return Unknowns(vector[..., :1], *np.split(vector[..., 1:], 4, axis=-1))


class Beliefs(NamedTuple):
    """A normal law for the unknowns, by its mean and the inverse of its covariance."""

    mean: np.ndarray
    precision: np.ndarray


def prior(centre: Unknowns, time: np.ndarray, spot_doubt: float, rate_known: bool) -> Beliefs:
    """The zero rate and the yield are random walks. `centre.income` says how large the yield is."""
    from scipy.linalg import block_diag

    gaps, early, late = (
        np.diff(time, prepend=0.0),
        np.minimum.outer(time, time),
        np.maximum.outer(time, time),
    )
    rates = early * late * (_RATE_DOUBT**2 + WANDER**2 * early) + np.diag((1e-4 * time) ** 2)
    usual = np.median(np.diff(centre.income, prepend=0.0) / gaps)
    wander = _YIELD_WANDER + _RELATIVE_WANDER * max(usual - 0.02, 0.0)
    incomes = early * late * np.hypot(_YIELD_DOUBT, usual) ** 2 + _JITTER**2 * np.eye(len(time))
    incomes += wander**2 * early**2 * (3 * late - early) / 6
    covariances = [[spot_doubt**2]], np.diag((1e-7 * time) ** 2) if rate_known else rates, incomes
    precision = block_diag(
        *map(np.linalg.inv, covariances), np.eye(len(time)), np.diag(12 / gaps**2)
    )
    zero = np.zeros_like(time)
    return Beliefs(
        centre._replace(income=zero, cash=zero, when=time - gaps / 2).vector(), precision
    )


def regress(
    now: Unknowns,
    slopes: Unknowns,
    misses: np.ndarray,
    beliefs: Beliefs,
    possible: np.ndarray,
    certain: np.ndarray,
) -> Unknowns:
    """The likeliest unknowns, if the quotes were linear in them, by backward elimination.

    Args:
        slopes, misses: A row for each quote, over its error: its slopes, and what it asks to gain.
        possible, certain: The gaps that may hold a dividend, and those that do.
    """
    x, design = now.vector(), slopes.vector()
    matrix = design.T @ design + beliefs.precision
    pull = design.T @ misses + beliefs.precision @ (beliefs.mean - x)
    cash, paying = Unknowns.of(np.arange(len(x))).cash, possible | certain
    while True:
        free, move = np.ones(len(x), bool), np.zeros_like(x)
        free[cash], move[cash] = paying, -now.cash * ~paying
        scale = np.diag(matrix)[free] ** -0.5
        covariance = scale * np.linalg.inv(scale * matrix[np.ix_(free, free)] * scale[:, None])
        move[free] = scale * (covariance @ (pull - matrix @ move)[free])
        errors = np.ones_like(x)
        errors[free] = np.sqrt(np.abs(scale * np.diag(covariance)))
        found = (x + move)[cash]
        sureness = paying * found / errors[cash]
        merit = sureness / _SIGNIFICANT
        if (sure := (merit >= 1) & (found > LEAST_DROP)).any():
            merit = np.maximum(merit, np.minimum(sureness, found / (_ALIKE * found[sure].min())))
        merit = np.minimum(merit, found / LEAST_DROP)
        merit = np.where(paying & ~(certain & (found > 0)), merit, np.inf)
        if merit.min() >= 1:
            return Unknowns.of(x + move)
        paying[np.argmin(merit)] = False
