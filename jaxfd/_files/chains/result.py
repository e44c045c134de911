"""What `read_chain` returns. `import jaxfd` loads this module, so it must not load polars."""

import datetime as dt
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxfd._inputs.tabular import Columns, Tabular

# Stands for an array of NaN.
_ABSENT: Any = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chain(Tabular):
    """The options of a chain, in the file's order, as read-only arrays of one length.

    Figures that the file does not give are NaN, dates NaT and texts empty.

    Attributes:
        expiry: The expiry date, as `datetime64[D]`.
        time_to_expiry: Years of 365 days from `valuation_time` to the hour of settlement.
        strike, kind: The strike, and `"call"` or `"put"`. A vol need not have a kind.
        forward_moneyness: The strike over the forward, if the file gives that instead.
        bid, ask, last, mark: Prices in the strike's currency. `mark` is the file's mark, mid or
            settlement price.
        vol, bid_vol, ask_vol: Implied vols, in a file that quotes those and no prices.
        symbol, root, underlying: Such as `SPXW310314C04000000`, `SPXW` and `SPX`.
        forward, underlying_price, rate, dividend_yield: What the file gives for the option's row.
        source: The option's line, or its sheet and row.
        status: `"ok"` for a live option with a usable quote, or else the reason.
        spot: The price of the underlying, if given or in the file.
        valuation_time: When the quotes held, in the exchange's time zone. `None` only if
            expiries are numbers of days or years and no date is known.
        exchange: Its name in `exchange_calendars`, if its sessions are known.
        futures: Whether each expiry is an option on a future of its own.
        exercise: `"european"` or `"american"`, if given or certain.
        undiscounted: Whether prices are amounts due at expiry, as those converted from coins
            at the forward are.
        notes: Everything that was inferred or assumed.
    """

    expiry: np.ndarray
    time_to_expiry: np.ndarray
    strike: np.ndarray
    kind: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    last: np.ndarray
    mark: np.ndarray
    symbol: np.ndarray
    root: np.ndarray
    underlying: np.ndarray
    forward: np.ndarray
    underlying_price: np.ndarray
    source: np.ndarray
    status: np.ndarray
    spot: float | None
    valuation_time: dt.datetime | None
    exercise: str | None
    undiscounted: bool
    notes: tuple[str, ...]
    forward_moneyness: np.ndarray = _ABSENT
    vol: np.ndarray = _ABSENT
    bid_vol: np.ndarray = _ABSENT
    ask_vol: np.ndarray = _ABSENT
    rate: np.ndarray = _ABSENT
    dividend_yield: np.ndarray = _ABSENT
    exchange: str | None = None
    futures: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is np.ndarray and getattr(self, field.name) is _ABSENT:
                object.__setattr__(self, field.name, np.full(len(self), np.nan))
            if isinstance(value := getattr(self, field.name), np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, field.name, view)

    @property
    def date(self) -> dt.date | None:
        """The valuation date."""
        return self.valuation_time.date() if self.valuation_time else None

    @property
    def in_vols(self) -> bool:
        """Whether the quotes are implied vols."""
        return bool(np.isfinite(self.vol).any())

    def __len__(self) -> int:
        return len(self.strike)

    def __repr__(self) -> str:
        return (
            f"Chain({len(self)} options, {np.sum(self.status == 'ok')} ok, spot={self.spot}, "
            f"date={self.date}, exercise={self.exercise})"
        )

    def _columns(self) -> Columns:
        """Its arrays, less those of which the file has nothing."""
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return {
            name: x
            for name, x in arrays.items()
            if (x != "" if x.dtype.kind in "UT" else ~np.isnan(x)).any()
        }
