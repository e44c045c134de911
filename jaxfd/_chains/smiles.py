"""The `read_smiles` verb, and what it returns."""

import copy
import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxfd._calibration.asking.calendar import Calendar
from jaxfd._calibration.quotes import Quotes
from jaxfd._chains.find import find_smiles
from jaxfd._chains.fit import ChainFit
from jaxfd._chains.fitting.by_name import fit_chain
from jaxfd._chains.rows import OptionRows
from jaxfd._chains.table import ChainVols
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files import frames
from jaxfd._files.chain import read_chain
from jaxfd._files.chains.dividends import GivenDividends
from jaxfd._files.chains.result import Chain
from jaxfd._files.clock import Clock
from jaxfd._files.errors import InputError, flag
from jaxfd._files.statuses import OK
from jaxfd._inputs.tabular import Columns
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._numerics.minimise.outcome import Progress
from jaxfd._runtime import forks


@dataclass(frozen=True, eq=False, repr=False)
class Smiles(OptionRows):
    """What a chain's quotes imply. Its table is that of `jaxfd iv`, with a row for every option.

    Attributes:
        chain: The options as they were read.
        notes: Everything that was inferred or assumed.
    """

    chain: Chain
    notes: tuple[str, ...]
    _vols: ChainVols
    _frame: Any
    _sources: tuple[Path, ...]
    _accepts_implausible: bool = False

    @property
    def _underlying(self) -> str | None:
        """The ticker of what the usable options are on, if the chain gives one."""
        names = np.unique(self.chain.underlying[self.usable])
        return (str(names[0]) or None) if len(names) == 1 else None

    @functools.cached_property
    def _quoted(self) -> ChainVols:
        return self._vols.in_one_market()

    @functools.cached_property
    def market(self) -> Market:
        """The spot, curves and cash dividends that give each expiry its forward."""
        return self._quoted.before_imminent(self._quoted.market)

    @property
    def usable(self) -> np.ndarray:
        """Which rows of the table have a vol, and are in `contract` and `quotes`."""
        return self._vols.status == OK

    @functools.cached_property
    def contract(self) -> Vanilla:
        """The usable options."""
        return self._quoted.contract(self.usable)

    @functools.cached_property
    def quotes(self) -> Quotes:
        """Their bids and asks, each weighted by its spread; or else their vols or their prices."""
        quoted, rows = self._quoted, self.usable
        if not quoted.banded[rows].any():
            if self.chain.in_vols or quoted.chain.exercise != self.chain.exercise:
                return Quotes(self.contract, vol=quoted.iv[rows])
            return Quotes(self.contract, price=self._vols.mid[rows])
        sides = quoted.chain.bid, quoted.chain.ask
        bid, ask = np.where(quoted.banded, sides, self._vols.mid)[:, rows]
        # A lone price among bands is a last trade or a mark, and counts as the widest band does.
        halves = quoted.half_spreads(rows)
        halves = np.where(quoted.banded[rows], halves, halves.max())
        return Quotes(self.contract, bid=bid, ask=ask, weights=halves**-2.0)

    def calibrate(
        self,
        model: str | Model,
        *,
        earnings: Any = (),
        min_expiry: Any = 0.0,
        max_steps: int | None = None,
        progress: Progress | bool | None = None,
    ) -> ChainFit:
        """Fit a model to the quotes out of the money. American quotes are fitted as American.

        Args:
            model: `"local-vol"`, `"stochastic-local-vol"`, `"heston"`, `"bates"`, `"merton"`,
                `"sabr"`, `"cev"`, `"term"` or `"flat"`; or a model to start from, such as that of
                an earlier fit.
            earnings: For a local vol, the dates or moments at which the variance jumps. A bare
                date means after that day's close.
            min_expiry: Options that expire sooner are left out. It is years, a tenor such as
                `"1W"`, or a date.
            max_steps, progress: As for `calibrate`.

        Raises:
            ValueError: If the fit meets none of its quotes, or has had to leave out most of them,
                unless `read_smiles` was told to `accept_implausible`.
        """
        table, jumps = self._quoted, self._years(earnings)
        first = self._calendar.earliest("min_expiry", min_expiry)
        fit, name, status = fit_chain(table, model, jumps, first, max_steps, progress)
        return ChainFit(**vars(fit), _smiles=self, _name=name, _status=status)

    @functools.cached_property
    def _calendar(self) -> Calendar:
        chain, rows = self.chain, np.flatnonzero(np.isfinite(self._vols.forward))
        times, first = np.unique(chain.time_to_expiry[rows], return_index=True)
        now = chain.date if chain.in_vols else chain.valuation_time
        return Calendar(times, chain.expiry[rows[first]], now, chain.exchange)

    def _years(self, dates: Any) -> np.ndarray:
        if np.asarray(dates).dtype.kind in "fiu":
            years = np.ravel(dates).astype(float)
        elif self.chain.valuation_time is None:
            raise InputError(f"to place an earnings date, give {flag('date', 'YYYY-MM-DD')}")
        else:
            years = np.ravel(Clock(self.chain.valuation_time, self.chain.exchange).years(dates))
        if not np.all(inside := (years >= 0) & (years < np.nanmax(self.chain.time_to_expiry))):
            date = np.ravel(dates)[np.argmin(inside)]
            raise InputError(f"earnings on {date} are not between the quotes and the last expiry")
        return years

    def _origin(self) -> tuple[Chain, Any]:
        return self.chain, self._frame

    def _columns(self) -> Columns:
        terms = ("expiry", "time_to_expiry", "strike", "kind", "bid", "ask")
        found = ("mid", "forward", "discount", "iv", "iv_bid", "iv_ask", "arbitrage", "status")
        return {
            **self._vols.labels,
            **{name: getattr(self._vols.chain, name) for name in terms},
            **{name: getattr(self._vols, name) for name in found},
        }

    def __repr__(self) -> str:
        expiries = len(np.unique(self._vols.expiry_index[self.usable]))
        return (
            f"Smiles({len(self.chain):,} options, {self.usable.sum():,} with a vol, "
            f"{expiries} expiries, date={self.chain.date}, exercise={self.chain.exercise})"
        )


def read_smiles(
    source: str | os.PathLike[str] | Chain | Any,
    *,
    rate: float | str | None = None,
    dividends: GivenDividends | None = None,
    accept_implausible: bool = False,
    **keywords: Any,
) -> Smiles:
    """Find the forwards, dividends, implied vols and arbitrage of a chain of prices or of vols.

    Args:
        source: A file or a frame, as for `read_chain`, or a `Chain`.
        rate: One rate for every expiry, as `0.05` or `"5%"`, in place of what parity gives.
        dividends: Ex-dates with their cash amounts, as pairs, a mapping, a frame or `Dividends`.
            An American chain implies the amount for a date given alone, and any dividends after
            the last given. An empty list says that there are none.
        accept_implausible: Whether to go on, with a note, from a result that suggests a misread.
        **keywords: Those of `read_chain`, such as `spot`, `date` and `exercise`.

    Raises:
        ValueError: Naming the keywords to give, if the chain does not say enough or makes no sense.
    """
    forks.check_process()
    frame, sources = None, tuple[Path, ...]()
    if isinstance(source, Chain):
        if unread := [x for x, value in keywords.items() if x != "day_first" and value is not None]:
            raise InputError(f"a Chain has been read already: give {unread[0]}= to read_chain")
        chain = source
    elif isinstance(source, str | os.PathLike):
        chain, sources = read_chain(source, **keywords), (Path(source).expanduser(),)
    else:
        frame = copy.copy(frames.collected(source))
        chain = read_chain(frame, **keywords)
    given: dict[str, Any] = {
        "rate": rate,
        "dividends": dividends,
        "day_first": keywords.get("day_first"),
    }
    vols = find_smiles(chain, **given, accept_implausible=accept_implausible)
    return Smiles(chain, chain.notes + vols.notes, vols, frame, sources, accept_implausible)
