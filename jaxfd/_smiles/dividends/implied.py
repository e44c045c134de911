"""Gauss-Newton steps on calls and puts together, with the American pricer's own gradients."""

from dataclasses import dataclass, replace
from typing import ClassVar

import jax
import numpy as np

from jaxfd._calibration.padding import padded_dividends
from jaxfd._calibration.surface.black import Black
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._smiles.carry import LEAST_DROP, matching_spot, prepaid
from jaxfd._smiles.dividends.ex_dates import ExDates
from jaxfd._smiles.dividends.regression import Beliefs, Unknowns, prior, regress
from jaxfd._smiles.forwards import FILE, PARITY, Forwards
from jaxfd._smiles.parity import Known, tight
from jaxfd._smiles.quotes import Pairs, evenly, groups
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.price import price

_GRID, _ROUGH = (
    FiniteDifference(nodes=128, steps=32),
    FiniteDifference(nodes=64, steps=16, extrapolate=False),
)
# A second start is given up if it is no better after the first of these.
_TRIAL_STEPS, _MOST_STEPS = 2, 10
# The years from the open to the close.
_MORNING = 6.5 / (24 * 365)
# The steps end when no forward or dividend moves by more than this share of the spot.
_SETTLED = 5e-5
# Of each expiry, so many pairs count, while the cheaper is worth this share of one at the money.
_PAIRS, _REACH = 10, 0.03
# A quoted spot is stale by about this share.
_STALE = 1e-3
# An early-exercise premium depends on the model; this share of it is taken as unknown.
_PREMIUM_DOUBT = 0.1
# No one step moves an ex-date by more than this share of its gap.
_LONGEST_MOVE = 0.3
# Where every gap is longer than this, the forwards alone cannot tell dividends from a yield.
_LONG_GAP, _LEAST_YIELD = 0.15, 0.005


@dataclass(frozen=True)
class _Gradient:
    """Each option's slopes in its own market and vol."""

    storable: ClassVar[bool] = True

    def __call__(self, method: Method, contract: Vanilla, *inputs: object) -> tuple:
        return jax.grad(lambda inputs: method.price(contract, *inputs).sum())(inputs)


@dataclass(frozen=True)
class _Problem:
    """The expiries, the pairs whose prices are to be matched, and what the user gave."""

    time: np.ndarray
    pairs: Pairs
    known: Known
    given_dates: np.ndarray

    def dividends(self, x: Unknowns) -> tuple[ExDates, Dividends]:
        """Those being found, and then those given."""
        dates, given = ExDates.of(self.time, x.cash, x.when, self.given_dates), self.known.dividends
        amounts = np.exp(x.log_spot) * x.cash[dates.gap] * dates.share
        if given is None:
            return dates, Dividends(dates.times, amounts)
        return dates, Dividends(np.r_[dates.times, given.times], np.r_[amounts, given.amounts])

    def market(self, x: Unknowns) -> Market:
        """One for each expiry."""
        rates = x.interest / self.time, x.income / self.time
        return Market(np.exp(x.log_spot[0]), *rates, padded_dividends(self.dividends(x)[1]))

    def options(self) -> Vanilla:
        """The cheaper option of each pair, and then the dearer."""
        call_is_cheaper = self.pairs.call < self.pairs.put
        kind = np.where([call_is_cheaper, ~call_is_cheaper], "call", "put")
        return Vanilla(self.pairs.strike, self.time[self.pairs.expiry], kind, "american")

    def linearised(
        self, x: Unknowns, vols: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `options`' prices, their vegas, and their slopes in the unknowns."""
        inputs = self.options(), self.market(x)[self.pairs.expiry], BlackScholes(vols)
        market, model = jax.tree.map(np.array, dispatch(_Gradient(), *inputs, _ROUGH))
        dates, spot, count = self.dividends(x)[0], np.exp(x.log_spot), len(self.time)
        own, in_gap = np.eye(count)[self.pairs.expiry], np.eye(count)[dates.gap]
        per_income = (market.dividend_yield / inputs[0].expiry)[..., None]
        per_amount, per_date = (
            each[..., : len(dates.gap)]
            for each in (market.dividends.amounts, market.dividends.times)
        )
        # A dividend that is not there yet would act as the same income does.
        absent = per_income * (np.arange(count) <= self.pairs.expiry[:, None])
        per_cash = np.where(x.cash > 0, spot * (per_amount * dates.share) @ in_gap, absent)
        slopes = Unknowns(
            spot * market.spot[..., None] + (per_cash @ x.cash)[..., None],
            (market.rate / inputs[0].expiry)[..., None] * own,
            per_income * own,
            per_cash,
            (per_date * dates.movable) @ in_gap,
        )
        return np.asarray(price(*inputs, method=_GRID)), model.vol, slopes.vector()


def _telling(pairs: Pairs, known: Known) -> Pairs:
    """A few pairs of each expiry, on both sides of the money and well into it."""
    if known.imminent and known.spot:
        pairs = pairs.take(
            pairs.call - 2 * pairs.width > known.spot + known.imminent - pairs.strike
        )
    cheaper, chosen = np.minimum(pairs.call, pairs.put), [np.zeros(0, int)]
    for rows in groups(pairs.expiry):
        chosen.append(
            evenly(tight(pairs, rows[cheaper[rows] >= _REACH * cheaper[rows].max()]), _PAIRS)
        )
    return pairs.take(np.concatenate(chosen))


def _refined(
    problem: _Problem,
    x: Unknowns,
    beliefs: Beliefs,
    possible: np.ndarray,
    certain: np.ndarray,
    to_beat: float = np.inf,
) -> tuple[float, Unknowns]:
    """Minus twice the log of the posterior at its peak, and the unknowns there."""
    time, pairs, options = problem.time, problem.pairs, problem.options()
    quoted, spot = np.sort([pairs.call, pairs.put], axis=0), np.exp(x.log_spot[0])
    vols = Black.of(options[0], problem.market(x)[pairs.expiry]).vols(quoted[0])
    for step in range(_MOST_STEPS):
        x = x._replace(when=problem.dividends(x)[0].when)
        (prices, vegas, rows), forward = (
            problem.linearised(x, vols),
            problem.market(x).forward(time),
        )
        # Each pair's vol is whatever prices its cheaper option, which leaves one equation.
        misses, vega = quoted - prices, np.maximum(vegas[0], 1e-6 * spot)
        ratio = vegas[1] / vega
        miss, row = misses[1] - ratio * misses[0], rows[1] - ratio[:, None] * rows[0]
        european = np.exp(-x.interest[pairs.expiry]) * (forward[pairs.expiry] - pairs.strike)
        premium = prices[1] - prices[0] - options.sign[1] * european
        error = np.hypot(pairs.width / 2, _PREMIUM_DOUBT * premium)
        apart = x.vector() - beliefs.mean
        loss = np.sum(4 * np.log1p((miss / error / 2) ** 2) + 2 * np.log(error))
        loss += apart @ beliefs.precision @ apart
        if step >= _TRIAL_STEPS and loss > to_beat:
            break
        # A dividend on the edge of counting would otherwise come and go.
        possible = possible & ((x.cash > 0) | (step < _TRIAL_STEPS))
        # Once the steps are near, a stale quote stands out, and is discounted as by Cauchy's law.
        error = np.hypot(error, miss / 2 * (step > 0))
        after = regress(
            x, Unknowns.of(row / error[:, None]), miss / error, beliefs, possible, certain
        )
        limit = _LONGEST_MOVE * np.diff(time, prepend=0.0) * 0.8**step
        after = after._replace(when=x.when + np.clip(after.when - x.when, -limit, limit))
        after = after._replace(when=problem.dividends(after)[0].when)
        change = (misses[0] - rows[0] @ (after.vector() - x.vector())) / vega
        moves = np.r_[(problem.market(after).forward(time) - forward) / spot, after.cash - x.cash]
        x, vols = after, np.clip(vols + change, vols / 1.5, vols * 1.5)
        if __import__("os").environ.get("V"):
            print(
                step,
                np.abs(moves).max().round(5),
                loss.round(1),
                (x.cash * spot)[x.cash > 0].round(3),
                (x.when * 365)[x.cash > 0].round(1),
                np.exp(x.log_spot),
                __import__("time").perf_counter() % 1000,
            )
        if np.abs(moves).max() < _SETTLED:
            break
    return loss, x


def with_dividends(forwards: Forwards, pairs: Pairs, known: Known, dates: list[float]) -> Forwards:
    """`forwards`, found again with any cash dividends that they show.

    Dividends are sought on the `dates` given without an amount, and after the last date given.
    """
    time, given = forwards.time, np.array(dates)
    gaps, zero = np.diff(time, prepend=0.0), np.zeros_like(time)
    problem = _Problem(time, _telling(pairs, known), known, given)
    stated = np.r_[given, [] if known.dividends is None else known.dividends.times]
    certain = np.isin(np.arange(len(time)), np.searchsorted(time, given))
    possible = time - gaps >= stated.max(initial=0.0)
    possible[0] &= bool(known.spot) and not known.imminent
    if not (problem.pairs.strike.size and (possible | certain).any()):
        return forwards

    # First by the forwards alone, which needs no prices and mostly shows that there is nothing.
    spot = known.spot if known.spot and (possible | certain)[0] else forwards.spot
    income = replace(forwards, spot=spot).dividend_yield * time
    x = Unknowns(np.log([spot]), forwards.rate * time, income, zero, time - gaps / 3)
    beliefs = prior(x, time, _STALE, known.rate is not None)
    seen = np.isin(forwards.source, (PARITY, FILE))
    each = np.diag(seen / (forwards.forward_error + 1e-5))
    slopes = Unknowns(each.sum(1)[:, None], each, -each, -each @ np.tri(len(time)), 0 * each)
    hidden = gaps.min() > _LONG_GAP and income[-1] > _LEAST_YIELD * time[-1]
    suspected = certain | (possible & hidden)
    suspected[0] |= possible[0] and spot > forwards.spot * (1 + 3 * LEAST_DROP)
    x = regress(x, slopes, zero, beliefs, possible, suspected)._replace(when=x.when)
    if not x.cash.any():
        return forwards

    # A call escapes a dividend that goes ex on the day that it expires, as funds' often do. That
    # dividend then shows first in the next forward, so each is also tried one expiry earlier.
    fits = [_refined(problem, x, beliefs, possible, certain)]
    movable = (fits[0][1].cash > 0) & ~certain & np.r_[False, possible[:-1]] & (gaps < _LONG_GAP)
    if movable.any():
        x = fits[0][1]
        cash, late = x.cash * ~movable + np.roll(x.cash * movable, -1), np.roll(movable, -1)
        start = x._replace(cash=cash, when=np.where(late, time - _MORNING, x.when))
        fits.append(_refined(problem, start, beliefs, possible, certain, to_beat=fits[0][0]))
    x = min(fits, key=lambda fit: fit[0])[1]
    found = problem.market(x).forward(time)
    if not (x.cash.any() and (found > 0).all()):
        return forwards
    dividends, rate = problem.dividends(x)[1], x.interest / time
    rate = rate if known.rate is None else forwards.rate
    found = np.where(forwards.source == FILE, forwards.forward, found)
    spot = matching_spot(
        known.spot, time, prepaid(time, found, rate, dividends), forwards.forward_error
    )
    return replace(forwards, forward=found, rate=rate, spot=spot, dividends=dividends)
