"""The table of a chain's options, with what their quotes imply."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxfd._chains.forwards.find import Forwards
from jaxfd._chains.forwards.market import market_of
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import InputError
from jaxfd._files.statuses import OK
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._verbs.price import unrefined_price

# No quote counts as tighter than this share of the forward, or if locked, this many tightest.
_TIGHTEST, _LOCKED = 2e-6, 20.0
# When an imminent dividend goes ex, in years: a few seconds from now.
_AT_ONCE = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainVols:
    """Arrays have an element for each option of the chain.

    Attributes:
        forwards: The forward, rate and yield of each expiry; `None` if no quote is live.
        expiry_index: The option's place in `forwards`, or -1.
        forward, discount: Those of its expiry.
        mid: The price that `iv` is of.
        iv, iv_bid, iv_ask: Vols under the chain's exercise style, NaN where there is none.
        status: `"ok"` where there is an `iv`; else the chain's reason, or `implied_vol`'s.
        arbitrage: The kinds of arbitrage the option is a leg of, joined by `;`.
        notes: What was inferred, beyond the chain's own notes.
        imminent: A dividend that goes ex before the next trade, and is off the forwards' spot.
    """

    chain: Chain
    forwards: Forwards | None
    expiry_index: np.ndarray
    forward: np.ndarray
    discount: np.ndarray
    mid: np.ndarray
    iv: np.ndarray
    iv_bid: np.ndarray
    iv_ask: np.ndarray
    status: np.ndarray
    arbitrage: np.ndarray
    notes: tuple[str, ...]
    imminent: float

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The columns that identify a row, of those that the file has."""
        found = {name: getattr(self.chain, name) for name in ("source", "symbol", "root")}
        return {name: texts for name, texts in found.items() if (texts != "").any()}

    @property
    def expiry(self) -> np.ndarray:
        """Dates if they are known, and otherwise years."""
        chain = self.chain
        return chain.time_to_expiry if np.isnat(chain.expiry).all() else chain.expiry

    @property
    def banded(self) -> np.ndarray:
        """Which rows have a bid and an ask."""
        return np.isfinite(self.chain.bid + self.chain.ask)

    @property
    def out_of_the_money(self) -> np.ndarray:
        strike = self.chain.strike
        return np.where(self.chain.kind == "call", strike >= self.forward, strike < self.forward)

    def options(self, rows: np.ndarray) -> tuple[Vanilla, Market]:
        """The contracts at `rows` (a mask or places), and the market their vols were found in."""
        expiry = self.expiry_index[rows]
        if self.forwards is None or (expiry < 0).any():
            raise ValueError("rows must be options that have a forward")
        return options_of(self.chain, rows, self.forwards, expiry)

    def contract(self, rows: np.ndarray) -> Vanilla:
        chain = self.chain
        terms = chain.strike[rows], chain.time_to_expiry[rows], chain.kind[rows].astype(object)
        return Vanilla(*terms, str(chain.exercise))

    def half_spreads(self, rows: np.ndarray) -> np.ndarray:
        """Those by which to weight the quotes. A locked one cannot be met, so it counts as wide."""
        halves = (self.chain.ask - self.chain.bid)[rows] / 2
        tightest = np.min(halves[halves > 0]) if (halves > 0).any() else 0.0
        return np.fmax(
            np.where(halves > 0, halves, _LOCKED * tightest), _TIGHTEST * self.forward[rows]
        )

    @functools.cached_property
    def market(self) -> Market:
        """One market for every expiry, as it will be once any `imminent` dividend has gone ex."""
        assert self.forwards is not None
        return market_of(self.forwards)

    def before_imminent(self, market: Market) -> Market:
        """`market` as it is now, when an American call can be exercised for the dividend."""
        if not (self.imminent and self.chain.exercise == "american"):
            return market
        later = market.dividends or Dividends([], [])
        dividends = Dividends(np.r_[_AT_ONCE, later.times], np.r_[self.imminent, later.amounts])
        return Market(market.spot + self.imminent, market.rate, market.dividend_yield, dividends)

    @property
    def is_american_on_several_futures(self) -> bool:
        """One market cannot hold those, since each option is exercised into its own future."""
        if (forwards := self.forwards) is None or self.chain.exercise != "american":
            return False
        return forwards.futures and bool(np.ptp(forwards.forward) > 0)

    def in_one_market(self) -> Self:
        """The table to fit to: this one, or if `market` cannot hold it, Europeans of its vols."""
        chain = self.chain
        if self.forwards is None or chain.exercise is None:
            raise InputError(f"there is nothing to fit to; in the first row, {chain.status[0]}")
        if not self.is_american_on_several_futures:
            return self
        european, rows = replace(self, chain=replace(chain, exercise="european")), self.status == OK
        flat = BlackScholes(np.nan_to_num([self.iv_bid[rows], self.iv_ask[rows]]))
        prices = unrefined_price(european.contract(rows), self.market, flat)
        bands = np.full((2, len(rows)), np.nan)
        bands[:, rows] = np.where(self.banded[rows], prices, np.nan)
        return replace(european, chain=replace(european.chain, bid=bands[0], ask=bands[1]))


def options_of(
    chain: Chain, rows: np.ndarray, forwards: Forwards, expiry: np.ndarray
) -> tuple[Vanilla, Market]:
    contract = Vanilla(
        chain.strike[rows],
        forwards.time[expiry],
        kind=chain.kind[rows],
        exercise=str(chain.exercise),
    )
    return contract, forwards.market(expiry)
