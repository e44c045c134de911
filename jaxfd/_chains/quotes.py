"""The live quotes of a chain, grouped by expiry, and their call-put pairs."""

from typing import NamedTuple

import numpy as np

from jaxfd._files.chains.result import Chain
from jaxfd._files.statuses import OK

_LIVE = (OK, "no bid", "no ask")
# Times closer than this (a third of a second) are one expiry.
_TIME_DECIMALS = 8


class LiveQuotes(NamedTuple):
    """The options that have a price on at least one side.

    Attributes:
        row: Each one's place in the chain.
        expiry: Its place in `times`.
        bid, ask: NaN if missing. In a file without quotes, both are the option's price.
        times: The distinct times to expiry, in increasing order.
        names: What to call each expiry.
        tick: The smallest step between two prices.
    """

    row: np.ndarray
    expiry: np.ndarray
    strike: np.ndarray
    is_call: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    times: np.ndarray
    names: tuple[str, ...]
    tick: float

    @property
    def mid(self) -> np.ndarray:
        return (self.bid + self.ask) / 2


class Pairs(NamedTuple):
    """Calls and puts of one strike and expiry, sorted by expiry and then strike.

    Attributes:
        call, put: Mid prices.
        width: Half the spread of the call less the put, which is how far parity can miss.
    """

    expiry: np.ndarray
    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    width: np.ndarray

    def take(self, rows: np.ndarray) -> "Pairs":
        return Pairs(*(values[rows] for values in self))


def live_quotes(chain: Chain) -> LiveQuotes:
    row = np.flatnonzero(np.any([chain.status == status for status in _LIVE], axis=0))
    years = chain.time_to_expiry[row]
    _, first, expiry = np.unique(
        years.round(_TIME_DECIMALS), return_index=True, return_inverse=True
    )
    unquoted = np.isnan(chain.bid) & np.isnan(chain.ask)
    price = np.where(np.isnan(chain.mark), chain.last, chain.mark)
    sides = np.where(unquoted, price, [chain.bid, chain.ask])[:, row]
    bid, ask = sides = np.where(sides > 0, sides, np.nan)
    steps = np.diff(np.unique(sides[sides > 0].round(10)))
    return LiveQuotes(
        row=row,
        expiry=expiry,
        strike=chain.strike[row],
        is_call=chain.kind[row] == "call",
        bid=bid,
        ask=ask,
        times=years[first],
        names=_names(chain, row[first]),
        # A handful of prices says nothing of the tick, so it is kept in proportion to them.
        tick=float(min(steps.min(), 0.01 * np.nanmedian(sides))) if steps.size else 0.0,
    )


def find_pairs(quotes: LiveQuotes) -> Pairs:
    """Pair the two-sided quotes. Of a contract listed twice, the tighter quote is used."""
    spread, mid = quotes.ask - quotes.bid, quotes.mid
    rows = np.flatnonzero(np.isfinite(spread))
    # Puts sort widest first and calls tightest first, so the tightest of each are neighbours.
    keys = np.where(quotes.is_call, spread, -spread), quotes.is_call, quotes.strike, quotes.expiry
    rows = rows[np.lexsort([key[rows] for key in keys])]
    put, call = rows[:-1], rows[1:]
    alike = (quotes.expiry[put] == quotes.expiry[call]) & (
        quotes.strike[put] == quotes.strike[call]
    )
    paired = alike & quotes.is_call[call] & ~quotes.is_call[put]
    put, call = put[paired], call[paired]
    # A locked quote or a bare price is still rounded, and less sure the dearer it is.
    least = np.maximum(quotes.tick, 1e-3 * (mid[call] + mid[put]))
    width = np.maximum((spread[call] + spread[put]) / 2, least)
    return Pairs(quotes.expiry[call], quotes.strike[call], mid[call], mid[put], width)


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The places of each distinct label, in order of label and then of place."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if order.size else []


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `values`, evenly spaced from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def _names(chain: Chain, rows: np.ndarray) -> tuple[str, ...]:
    days = chain.expiry[rows]
    return tuple(
        f"day {365 * chain.time_to_expiry[row]:.4g}"
        if np.isnat(day)
        else f"{day} {chain.root[row] if np.sum(days == day) > 1 else ''}".strip()
        for row, day in zip(rows, days, strict=True)
    )
