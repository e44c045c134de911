"""Static arbitrage among a chain's quotes, buying at the ask and selling at the bid.

One bad quote makes a profitable trade with many good ones. So the best trade is flagged and its
legs are set aside, and so on until none is left: each flag is a leg of a trade of its own, and
the quotes without a flag are free of that kind of arbitrage.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from jaxfd._chains.forwards.find import Forwards
from jaxfd._chains.quotes import LiveQuotes, groups

# A profit below this share of the spot is the rounding of floats.
_NEGLIGIBLE = 1e-9

Trade = tuple[float, list[int]]
"""A profit, and the quotes that are its legs."""


def find_arbitrage(quotes: LiveQuotes, forwards: Forwards, american: bool) -> dict[str, np.ndarray]:
    """For `"bounds"`, `"vertical"`, `"butterfly"` and `"calendar"`, a mask of the quotes."""
    # A bare price stands for anything that rounds to it.
    margin = np.where(quotes.bid == quotes.ask, quotes.tick / 2, 0.0) + _NEGLIGIBLE * forwards.spot
    quotes = quotes._replace(
        bid=np.nan_to_num(quotes.bid) - margin,
        ask=np.where(np.isnan(quotes.ask), np.inf, quotes.ask + margin),
    )
    # The most that a unit of cash due at expiry, or on exercise, can be worth today.
    cash = forwards.discount * np.exp(3 * forwards.rate_error * forwards.time)
    cash = np.maximum(cash, 1.0) if american else cash
    by_strike = np.argsort(quotes.strike, kind="stable")
    kinds = [by_strike[quotes.is_call[by_strike] == is_call] for is_call in (True, False)]
    calls, puts = ([rows[i] for i in groups(quotes.expiry[rows])] for rows in kinds)

    flags = {"bounds": _out_of_bounds(quotes, forwards, cash, american)}
    flags |= {name: np.zeros(len(quotes.row), bool) for name in ("vertical", "butterfly")}
    for rows in calls + puts:
        flags["vertical"][_legs(partial(_best_vertical, quotes, cash), rows)] = True
        flags["butterfly"][_legs(partial(_best_butterfly, quotes), rows)] = True
    flags["calendar"] = np.zeros(len(quotes.row), bool)
    # Nothing ties an option on one future to an option on another.
    for strips in () if forwards.futures else (calls, puts):
        for _, legs in sorted(_calendars(quotes, forwards, strips, american), reverse=True):
            if not flags["calendar"][legs].any():
                flags["calendar"][legs] = True
    return flags


def _out_of_bounds(
    quotes: LiveQuotes, forwards: Forwards, cash: np.ndarray, american: bool
) -> np.ndarray:
    expiry, strike, sign = quotes.expiry, quotes.strike, np.where(quotes.is_call, 1.0, -1.0)
    forward, discount, cash = forwards.forward[expiry], forwards.discount[expiry], cash[expiry]
    # The hedge has a spread too, and the rate an error.
    slack = forwards.forward_spread[expiry] * forward
    least_cash = discount * np.exp(-3 * forwards.rate_error * forwards.time)[expiry]
    floor, asset = least_cash * (sign * (forward - strike) - slack), cash * (forward + slack)
    if american:
        spot = forward if forwards.futures else forwards.spot
        floor = np.maximum(floor, sign * (spot - strike) - slack)
        asset = np.maximum(discount * forward, spot) + slack
    return (quotes.ask < floor) | (quotes.bid > np.where(quotes.is_call, asset, cash * strike))


def _legs(best_trade: Callable[[np.ndarray], Trade], rows: np.ndarray) -> list[int]:
    legs: list[int] = []
    while len(rows) > 1 and (trade := best_trade(rows))[0] > 0:
        legs += trade[1]
        rows = rows[~np.isin(rows, trade[1])]
    return legs


def _best_vertical(quotes: LiveQuotes, cash: np.ndarray, rows: np.ndarray) -> Trade:
    """Further out of the money an option is worth less, but not by more than the strikes differ."""
    rows = rows if quotes.is_call[rows[0]] else rows[::-1]
    bid, ask, strike = quotes.bid[rows], quotes.ask[rows], quotes.strike[rows]
    given_up = cash[quotes.expiry[rows[0]]] * np.abs(strike - strike[0])
    return max(
        _best_sale(rows, bid, ask),
        _best_sale(rows[::-1], (bid + given_up)[::-1], (ask + given_up)[::-1]),
    )


def _best_sale(rows: np.ndarray, bid: np.ndarray, ask: np.ndarray) -> Trade:
    """Sell one quote and buy one that comes before it."""
    profit = bid - np.minimum.accumulate(ask)
    sold = np.argmax(profit)
    return profit[sold], [rows[sold], rows[np.argmin(ask[: sold + 1])]]


def _best_butterfly(quotes: LiveQuotes, rows: np.ndarray) -> Trade:
    """Prices are convex in strike, so no bid may be above the convex hull of the asks."""
    offered = rows[np.isfinite(quotes.ask[rows])]
    hull = offered[_lower_hull(quotes.strike[offered].tolist(), quotes.ask[offered].tolist())]
    if len(hull) < 2:
        return 0.0, []
    cost, wings = _mixture(quotes.strike[rows], quotes.strike[hull], quotes.ask[hull])
    profit = quotes.bid[rows] - cost
    body = np.argmax(profit)
    return profit[body], [rows[body], *hull[wings[body]]]


def _lower_hull(x: list[float], y: list[float]) -> list[int]:
    hull: list[int] = []
    for new in range(len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[new] - x[a]) < (y[new] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(new)
    return hull


def _mixture(at: np.ndarray, strike: np.ndarray, ask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What it costs to cover an option at each of `at` with those either side, and their places."""
    sides = np.searchsorted(strike, at, side="right") - 1, np.searchsorted(strike, at)
    return np.interp(at, strike, ask, left=np.inf, right=np.inf), np.stack(sides, axis=1)


def _calendars(
    quotes: LiveQuotes, forwards: Forwards, strips: list[np.ndarray], american: bool
) -> Iterator[Trade]:
    """A later American is worth more at the same strike. A later European is worth more at the
    same ratio of strike to forward, when prices are counted in discounted forwards."""
    level, unit = forwards.forward, forwards.forward * forwards.discount
    slack, drift = forwards.forward_spread, 3 * forwards.rate_error * forwards.time
    if american:
        level = unit = np.ones_like(level)
        slack = drift = np.zeros_like(level)
    for sold, bought in combinations(strips, 2):
        early, late = quotes.expiry[sold[0]], quotes.expiry[bought[0]]
        bought = bought[np.isfinite(quotes.ask[bought])]
        if not bought.size:
            continue
        # Doubt about the forwards moves the covering strike into the money, where it is dearer.
        shift = (slack[early] + slack[late]) * (-1 if quotes.is_call[sold[0]] else 1)
        at = quotes.strike[sold] * (level[late] / level[early]) * np.exp(shift)
        cost, cover = _mixture(at, quotes.strike[bought], quotes.ask[bought])
        ratio = unit[early] / unit[late] * np.exp(drift[early] + drift[late])
        profit = quotes.bid[sold] - ratio * cost
        for i in np.flatnonzero(profit > 0):
            yield profit[i], [sold[i], *bought[cover[i]]]
