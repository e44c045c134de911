"""What is believed of a chain's rates, yields and dividends before its prices are seen."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxfd._chains.dividends.ex_dates import PERIODS, Foretold
from jaxfd._chains.forwards.rates import WANDER

# How far a quoted spot may be stale, the rate be from its first guess, the yield from zero, and a
# dividend from zero as a share of the spot.
_STALE, _RATE_DOUBT, _YIELD_DOUBT, _CASH_DOUBT = 1e-3, 0.02, 0.02, 0.05
# The yield wanders this much per root year, and by this share of itself if it is large.
_YIELD_WANDER, _RELATIVE_WANDER = 0.003, 0.3
# Days of settlement and stale quotes move each forward by itself: by this share and this much more
# a year, or by what the steps over short gaps show.
_JITTER, _JITTER_PER_YEAR, _SHORT_GAP, _SPREAD_PER_MEDIAN = 5e-5, 5e-4, 0.03, 1.5
# The quotes choose how much of all that wandering there is, and whether dividends recur.
_ROUGHNESSES = (1.0, 0.2, 0.03)
# One that does differs from the last by about this share, and from its date by this many years.
_CHANGE, _DRIFT = 0.1, 0.02


class Unknowns(NamedTuple):
    """Beside the spot, an element for each expiry, or for the gap that ends at it.

    Attributes:
        interest, income: The rate and the yield, times the time.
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


class Prior(NamedTuple):
    """The zero rate and the yield are random walks, and dividends tend to recur.

    Attributes:
        guess: The quoted spot and a first rate, and an income that holds the dividends too.
    """

    time: np.ndarray
    guess: Unknowns
    rate_known: bool

    def choices(self, now: Unknowns) -> Iterator[Beliefs]:
        """Several laws, from smooth to rough. Dividends recur as those found so far suggest."""
        from scipy.linalg import block_diag

        time, gaps = self.time, np.diff(self.time, prepend=0.0)
        early, late = np.minimum.outer(time, time), np.maximum.outer(time, time)
        usual = np.median(np.diff(self.guess.income, prepend=0.0) / gaps)
        steps = np.abs(np.diff(self.guess.income) - usual * gaps[1:])[gaps[1:] < _SHORT_GAP]
        seen = _SPREAD_PER_MEDIAN * np.median(steps) if len(steps) > 3 else 0.0
        wander = _YIELD_WANDER + _RELATIVE_WANDER * max(usual - _YIELD_DOUBT, 0.0)
        interest = self.guess.interest[0] / time[0] * time
        foretold = (Foretold.of(time, now.cash, now.when, period) for period in PERIODS)
        unknown = Foretold(0 * time, 0 * time, time - gaps / 2)
        schedules = [unknown, *(each for each in foretold if each.amounts.any())]

        for rough, (counts, amounts, when) in itertools.product(_ROUGHNESSES, schedules):
            rates = early * late * (_RATE_DOUBT**2 + (rough * WANDER) ** 2 * early)
            rates = rates * (not self.rate_known) + np.diag((1e-6 * time) ** 2)
            incomes = early * late * np.hypot(_YIELD_DOUBT, usual) ** 2
            incomes += (rough * wander * early) ** 2 * (3 * late - early) / 6
            incomes += np.diag(np.maximum(rough * (_JITTER + _JITTER_PER_YEAR * time), seen) ** 2)
            cash = np.where(amounts > 0, _CHANGE * amounts * np.maximum(counts, 1), _CASH_DOUBT)
            dates = np.where(counts > 0, _DRIFT, gaps / np.sqrt(12))
            blocks = [[_STALE**2]], rates, incomes, np.diag(cash**2), np.diag(dates**2)
            mean = self.guess._replace(
                interest=interest, income=0 * time, cash=counts * amounts, when=when
            )
            yield Beliefs(mean.vector(), block_diag(*map(np.linalg.inv, blocks)))
