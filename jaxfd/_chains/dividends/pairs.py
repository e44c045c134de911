"""Calls and puts together: their prices, and their slopes from the pricer's own gradients."""

from typing import NamedTuple

import jax
import numpy as np

from jaxfd._chains.dividends.ex_dates import ExDates
from jaxfd._chains.dividends.prior import Unknowns
from jaxfd._chains.forwards.parity import Known, tight
from jaxfd._chains.quotes import Pairs, evenly, groups
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._runtime.work import Task
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.price import price

_GRID = FiniteDifference(nodes=128, steps=32)
_ROUGH = FiniteDifference(nodes=64, steps=16, extrapolate=False)
# About this many pairs count, while the cheaper option is worth this share of one at the money.
_PAIRS, _REACH = 250, 0.03
_FEWEST_OF_AN_EXPIRY = 6


def telling(pairs: Pairs, known: Known) -> Pairs:
    """Some pairs of each expiry, on both sides of the money and well into it."""
    if known.imminent and known.spot:
        pairs = pairs.take(
            pairs.call - 2 * pairs.width > known.spot + known.imminent - pairs.strike
        )
    cheaper, expiries, chosen = (
        np.minimum(pairs.call, pairs.put),
        groups(pairs.expiry),
        [np.zeros(0, int)],
    )
    for rows in expiries:
        rows = tight(pairs, rows[cheaper[rows] >= _REACH * cheaper[rows].max()])
        chosen.append(evenly(rows, max(_PAIRS // len(expiries), _FEWEST_OF_AN_EXPIRY)))
    return pairs.take(np.concatenate(chosen))


class _Slopes(NamedTuple):
    """Each option's slopes in its own market and vol. Those in its dividends have one more axis."""

    spot: np.ndarray
    rate: np.ndarray
    dividend_yield: np.ndarray
    amounts: np.ndarray
    dates: np.ndarray
    vol: np.ndarray


def _slopes(method: Method, contract: Vanilla, *inputs: object) -> _Slopes:
    market, model = jax.grad(lambda inputs: method.price(contract, *inputs).sum())(inputs)
    dividends = market.dividends.amounts, market.dividends.times
    return _Slopes(market.spot, market.rate, market.dividend_yield, *dividends, model.vol)


_SLOPES = Task(_slopes, "slopes in the dividends")


class PairPricer(NamedTuple):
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
        # One of nothing keeps the schedule from being empty, which would compile again.
        dividends = jax.tree.map(lambda terms: np.r_[terms, 0.0], self.dividends(x)[1])
        return Market(np.exp(x.log_spot[0]), *rates, dividends)

    def options(self) -> Vanilla:
        """The cheaper option of each pair, and then the dearer."""
        call_is_cheaper = self.pairs.call < self.pairs.put
        kind = np.where([call_is_cheaper, ~call_is_cheaper], "call", "put")
        return Vanilla(self.pairs.strike, self.time[self.pairs.expiry], kind, "american")

    def linearised(
        self, x: Unknowns, vols: np.ndarray, late: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `options`' prices, their vegas, and their slopes in the unknowns.

        If `late`, a dividend that is not there yet would go ex on the last morning of its gap.
        """
        inputs = self.options(), self.market(x)[self.pairs.expiry], BlackScholes(vols)
        per = jax.tree.map(np.array, dispatch(_SLOPES, *inputs, _ROUGH))
        dates, spot, count = self.dividends(x)[0], np.exp(x.log_spot), len(self.time)
        own, in_gap = np.eye(count)[self.pairs.expiry], np.eye(count)[dates.gap]
        per_income = (per.dividend_yield / inputs[0].expiry)[..., None]
        per_amount, per_date = (each[..., : len(dates.gap)] for each in (per.amounts, per.dates))
        # A dividend that is not there yet acts as income does, unless a call can escape it.
        escapes = late * own * (inputs[0].sign > 0)[..., None]
        absent = per_income * ((np.arange(count) <= self.pairs.expiry[:, None]) - escapes)
        per_cash = np.where(x.cash > 0, spot * (per_amount * dates.share) @ in_gap, absent)
        slopes = Unknowns(
            spot * per.spot[..., None] + (per_cash @ x.cash)[..., None],
            (per.rate / inputs[0].expiry)[..., None] * own,
            per_income * own,
            per_cash,
            (per_date * dates.movable) @ in_gap,
        )
        return np.asarray(price(*inputs, method=_GRID)), per.vol, slopes.vector()
