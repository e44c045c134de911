"""Dividends, forwards and rates found together, by Gauss-Newton steps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.black import Black
from jaxfd._chains.dividends.ex_dates import LONG_GAP, PERIODS
from jaxfd._chains.dividends.pairs import PairPricer, telling
from jaxfd._chains.dividends.prior import Prior, Unknowns
from jaxfd._chains.dividends.regression import Regression, regress
from jaxfd._chains.forwards.carry import LEAST_DROP, matching_spot, prepaid
from jaxfd._chains.forwards.find import FILE, PARITY, Forwards
from jaxfd._chains.forwards.parity import Known
from jaxfd._chains.quotes import Pairs
from jaxfd._numerics.minimise.gauss_newton import GaussNewton, Step
from jaxfd._runtime import threads

# A new dividend may appear in the first few steps. Later, one on the edge would come and go.
_OPEN_STEPS, _MOST_STEPS = 4, 8
# No one step moves an ex-date by more than this share of its gap, or of a quarter.
_LONGEST_MOVE = 0.2
# The years from the open to the close.
_MORNING = 6.5 / (24 * 365)
# An early-exercise premium depends on the model, and this share of it is taken as unknown.
_PREMIUM_DOUBT = 0.1
# The errors shrink to this many times what the misses show: by this factor a step, to this share.
_CAUTION, _SHRINKING, _CLOSEST = 1.5, 0.4, 0.03
# A yield of this much may be dividends in disguise.
_LEAST_YIELD = 0.005


class _Guess(NamedTuple):
    """The unknowns after some `steps`.

    Attributes:
        vols: The flat vol of each pair of a call and a put.
        possible: The gaps between expiries that may still hold a dividend.
        loss: Minus twice the log of the evidence for these unknowns.
    """

    x: Unknowns
    vols: np.ndarray
    possible: np.ndarray
    steps: int = 0
    loss: float = np.inf


class _DividendSearch(NamedTuple):
    """The `possible` gaps between expiries may hold a dividend, and the `certain` ones do."""

    pricer: PairPricer
    prior: Prior
    possible: np.ndarray
    certain: np.ndarray

    def _regressed(
        self, x: Unknowns, slopes: np.ndarray, misses: np.ndarray, errors: np.ndarray, step: int
    ) -> tuple[Regression, np.ndarray]:
        """Twice: the first misses show how large the errors are, and which quotes are stale."""
        left, gaps = misses * (step > 0), (self.possible, self.certain)
        for _ in range(2):
            size = _CAUTION * np.quantile(np.abs(left / errors), 0.68) if left.any() else 1.0
            # A stale quote is discounted as by Cauchy's law.
            scale = np.hypot(errors * np.clip(size, max(_CLOSEST, _SHRINKING**step), 1.0), left / 2)
            found = regress(x, slopes / scale[:, None], misses / scale, self.prior, *gaps)
            left = found.misses * scale
        return found, scale

    def _step(self, last: _Guess, late: bool) -> Step[_Guess]:
        pricer, time, pairs = self.pricer, self.pricer.time, self.pricer.pairs
        x, vols, step = last.x, last.vols, last.steps
        (prices, vegas, rows), market = pricer.linearised(x, vols, late), pricer.market(x)
        # Each pair's vol is whatever prices its cheaper option, which leaves one equation.
        misses = np.sort([pairs.call, pairs.put], axis=0) - prices
        vega = np.maximum(vegas[0], 1e-6 * np.exp(x.log_spot[0]))
        ratio = vegas[1] / vega
        miss, row = misses[1] - ratio * misses[0], rows[1] - ratio[:, None] * rows[0]
        europeans = Black.of(pricer.options(), market[pairs.expiry]).prices(vols)
        errors = np.hypot(pairs.width / 2, _PREMIUM_DOUBT * np.abs(prices - europeans).sum(0))
        possible = last.possible & (x.cash > 0) if step == _OPEN_STEPS else last.possible
        search = self._replace(possible=possible)
        (loss, _, after), scale = search._regressed(x, row, miss, errors, step)

        limit = _LONGEST_MOVE * np.minimum(np.diff(time, prepend=0.0), PERIODS[0]) * 0.85**step
        when = x.when + np.clip(after.when - x.when, -limit, limit)
        first = np.where(late & (after.when > time - PERIODS[0]), time - _MORNING, after.when)
        after = after._replace(when=np.where(x.cash > 0, when, first))
        after = after._replace(when=pricer.dividends(after)[0].when)
        move = after.vector() - x.vector()
        vols = np.clip(vols + (misses[0] - rows[0] @ move) / vega, vols / 1.5, vols * 1.5)
        guess = _Guess(after, vols, possible, step + 1, loss + 2 * np.log(scale).sum())
        # A step of less than one standard error is the last.
        return Step(guess, is_last=step > 1 and np.sum((row @ move / scale) ** 2) < 1)

    def peak(self, x: Unknowns, late: bool) -> _Guess:
        """The likeliest unknowns near `x`."""
        pricer, pairs = self.pricer, self.pricer.pairs
        x = x._replace(when=pricer.dividends(x)[0].when)
        black = Black.of(pricer.options()[0], pricer.market(x)[pairs.expiry])
        start = _Guess(x, black.vols(np.minimum(pairs.call, pairs.put)), self.possible)
        return GaussNewton(lambda last, _: self._step(last, late), start).run(_MOST_STEPS)


def with_dividends(forwards: Forwards, pairs: Pairs, known: Known, dates: list[float]) -> Forwards:
    """`forwards`, found again with any cash dividends that they show.

    Dividends are sought on the `dates` given without an amount, and after the last date given.
    """
    time, given = forwards.time, np.array(dates)
    gaps, zero = np.diff(time, prepend=0.0), np.zeros_like(time)
    pricer = PairPricer(time, telling(pairs, known), known, given)
    stated = np.r_[given, [] if known.dividends is None else known.dividends.times]
    certain = np.isin(np.arange(len(time)), np.searchsorted(time, given))
    possible = time - gaps >= stated.max(initial=0.0)
    possible[0] &= bool(known.spot) and not known.imminent
    if not (pricer.pairs.strike.size and (possible | certain).any()):
        return forwards

    # First by the forwards alone, which needs no prices and mostly shows that there is nothing.
    spot = known.spot if known.spot and (possible | certain)[0] else forwards.spot
    income = replace(forwards, spot=spot).dividend_yield * time
    plain = Unknowns(np.log([spot]), forwards.rate * time, income, zero, time - gaps / 3)
    search = _DividendSearch(pricer, Prior(time, plain, known.rate is not None), possible, certain)
    each = np.diag(np.isin(forwards.source, (PARITY, FILE)) / (forwards.forward_error + 1e-5))
    slopes = Unknowns(each.sum(1)[:, None], each, -each, -each @ np.tri(len(time)), 0 * each)
    pays = np.any((income > _LEAST_YIELD * time + 3 * forwards.forward_error)[time > LONG_GAP])
    suspected = certain | (possible & pays & (gaps.min() > LONG_GAP))
    suspected[0] |= possible[0] and spot > forwards.spot * (1 + 3 * LEAST_DROP)
    stepped = regress(plain, slopes.vector(), zero, search.prior, possible, suspected).x
    if not (stepped.cash.any() or pays):
        return forwards

    # A call escapes dividends that go ex on the day that it expires, as a fund's often do. That
    # hides the step in the forwards, so it is tried from a start of its own.
    starts = [(stepped._replace(when=plain.when), False), (plain, True)][: 1 + possible.any()]
    with threads.blas_limited(1):
        peaks = threads.mapped(lambda start: search.peak(*start), starts, threads.cores())
    x = min(peaks, key=lambda peak: peak.loss).x
    found = np.where(forwards.source == FILE, forwards.forward, pricer.market(x).forward(time))
    if not (x.cash.any() and (found > 0).all()):
        return forwards
    dividends, rate = (
        pricer.dividends(x)[1],
        x.interest / time if known.rate is None else forwards.rate,
    )
    values = prepaid(time, found, rate, dividends)
    spot = matching_spot(known.spot, time, values, forwards.forward_error)
    return replace(forwards, forward=found, rate=rate, spot=spot, dividends=dividends)
