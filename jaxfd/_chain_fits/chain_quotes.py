"""A chain or a table of vols as rows to fit, in one market."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files.errors import InputError, Notes
from jaxfd._files.statuses import OK
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._smiles.carry import Carry
from jaxfd._smiles.result import ChainVols
from jaxfd._verbs.price import unrefined_price

_BISECTIONS = 100
# No quote counts as tighter than this share of the forward, or if locked, this many tightest.
_TIGHTEST, _LOCKED = 2e-6, 20.0
# When an imminent dividend goes ex, in years: a few seconds from now.
_AT_ONCE = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainQuotes:
    """Arrays have an element for each option of the file, and NaN where it gives no figure.

    Attributes:
        labels: The columns that identify a row, by name.
        expiry: Dates if they are known, and otherwise years.
        iv, iv_bid, iv_ask: Vols under the exercise style.
        status: `"ok"` where there is an `iv`, or else the reason.
        forward_error: The standard error of its forward, as a share.
        market: It is after any `imminent` dividend, which goes ex before the next trade.
    """

    labels: dict[str, np.ndarray]
    expiry: np.ndarray
    time: np.ndarray
    strike: np.ndarray
    kind: np.ndarray
    forward: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    iv: np.ndarray
    iv_bid: np.ndarray
    iv_ask: np.ndarray
    status: np.ndarray
    exercise: str
    market: Market
    date: dt.date | None
    forward_error: np.ndarray
    imminent: float
    in_vols: bool

    def contract(self, rows: np.ndarray) -> Vanilla:
        return Vanilla(
            self.strike[rows], self.time[rows], self.kind[rows].astype(object), self.exercise
        )

    @property
    def banded(self) -> np.ndarray:
        """Which rows have a bid and an ask."""
        return np.isfinite(self.bid + self.ask)

    def half_spreads(self, rows: np.ndarray) -> np.ndarray:
        """Those by which to weight the quotes. A locked one cannot be met, so it counts as wide."""
        halves = (self.ask - self.bid)[rows] / 2
        tightest = np.min(halves[halves > 0]) if (halves > 0).any() else 0.0
        return np.fmax(
            np.where(halves > 0, halves, _LOCKED * tightest), _TIGHTEST * self.forward[rows]
        )

    def before_imminent(self, market: Market) -> Market:
        """`market` as it is now, when an American call can be exercised for the dividend."""
        if not (self.imminent and self.exercise == "american"):
            return market
        later = market.dividends or Dividends([], [])
        dividends = Dividends(np.r_[_AT_ONCE, later.times], np.r_[self.imminent, later.amounts])
        return Market(market.spot + self.imminent, market.rate, market.dividend_yield, dividends)


def of_smiles(smiles: ChainVols, notes: Notes) -> ChainQuotes:
    chain, forwards = smiles.chain, smiles.forwards
    if forwards is None or chain.exercise is None:
        raise InputError(f"there is nothing to fit to; in the first row, {chain.status[0]}")
    undated = np.isnat(chain.expiry).all()
    quoted = ChainQuotes(
        labels=smiles.labels,
        expiry=chain.time_to_expiry if undated else chain.expiry,
        time=chain.time_to_expiry,
        **{name: getattr(chain, name) for name in ("strike", "kind", "bid", "ask")},
        **{name: getattr(smiles, name) for name in ("forward", "iv", "iv_bid", "iv_ask", "status")},
        exercise=chain.exercise,
        forward_error=np.r_[forwards.forward_error, np.nan][smiles.expiry_index],
        imminent=smiles.imminent,
        in_vols=chain.in_vols,
        market=_market(forwards),
        date=chain.date if chain.in_vols else chain.valuation_time,
    )
    if forwards.futures and chain.exercise == "american" and np.ptp(forwards.forward) > 0:
        notes.add(
            "one market cannot hold several futures, so the options are fitted as Europeans of "
            "the same vols; the saved market gives each future as a forward, for Europeans only"
        )
        return _as_europeans(quoted)
    return quoted


def _as_europeans(quoted: ChainQuotes) -> ChainQuotes:
    quoted, rows = replace(quoted, exercise="european"), quoted.status == OK
    bands, vols = np.full((2, len(rows)), np.nan), np.stack([quoted.iv_bid, quoted.iv_ask])[:, rows]
    prices = unrefined_price(
        quoted.contract(rows), quoted.market, BlackScholes(np.nan_to_num(vols))
    )
    bands[:, rows] = np.where(np.isnan(quoted.bid + quoted.ask)[rows], np.nan, prices)
    return replace(quoted, bid=bands[0], ask=bands[1])


def _curve(times: np.ndarray, rates: np.ndarray) -> ZeroCurve | float:
    flat = np.ptp(rates) < 1e-12
    return round(float(rates[0]), 12) if flat else ZeroCurve(times, rates)


def _market(carry: Carry) -> Market:
    """One market whose curves give every expiry its forward and discount factor."""
    growth = np.log(carry.forward / carry.spot) / carry.time
    if carry.dividends is not None:
        for node in range(len(growth)):
            growth[node] = _growth_to(node, growth, carry, carry.dividends)
    yields = _curve(carry.time, carry.rate - growth)
    return Market(carry.spot, _curve(carry.time, carry.rate), yields, carry.dividends)


def _growth_to(node: int, growth: np.ndarray, carry: Carry, dividends: Dividends) -> float:
    """The zero rate of growth that, after the earlier ones and the dividends, gives the forward."""
    time, low, high = carry.time[node], -5 / carry.time[node], 5 / carry.time[node]
    paid = (dividends.times > 0) & (dividends.times <= time)
    dates, amounts = dividends.times[paid], dividends.amounts[paid]
    for _ in range(_BISECTIONS):
        trial = (low + high) / 2
        until = np.interp(dates, carry.time[: node + 1], [*growth[:node], trial])
        forward = (carry.spot - amounts @ np.exp(-until * dates)) * np.exp(trial * time)
        low, high = (trial, high) if forward < carry.forward[node] else (low, trial)
    return low
