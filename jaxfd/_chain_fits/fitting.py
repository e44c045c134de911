"""Choosing a chain's quotes, and fitting a named model to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxfd._calibration.calibrate import Fit, calibrate
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.starting_surface import starting_surface
from jaxfd._chain_fits.chain_quotes import ChainQuotes
from jaxfd._files.errors import InputError
from jaxfd._files.statuses import OK
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.cev import CEV
from jaxfd._models.heston import Heston
from jaxfd._models.term_vol import TermVol
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price

_SHORTEST = 0.75 / 365
# A model with few parameters cannot follow the far wings, and would be pulled about by them.
_PARAMETRIC_REACH = 4.0
# Such a model misses by about this much vol however tight the spread, and is not made to chase
# misses beyond twice that.
_PARAMETRIC_MISS = 0.01
# A locked quote counts as this wide, as a share of the forward.
_TIGHTEST = 2e-6
_BAND_KNOTS = 16
# A kappa under the first is on its way to zero, with theta to infinity. It is held at the second.
_LOST_KAPPA, _HELD_KAPPA = 0.01, 0.1

_STARTS: dict[str, Callable[[float, float, np.ndarray], Any]] = {
    "flat": lambda vol, spot, times: BlackScholes(vol),
    "term": lambda vol, spot, times: TermVol(times, np.full_like(times, vol)),
    "cev": lambda vol, spot, times: CEV(vol, 0.5, spot),
    "heston": lambda vol, spot, times: Heston(
        v0=vol**2, kappa=1.0, theta=vol**2, vol_of_vol=0.5, correlation=-0.5
    ),
}
LOCAL_VOL = "local-vol"
MODELS = (*_STARTS, LOCAL_VOL)


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainFit:
    """A fit, row by row. The model's figures are NaN in rows whose `status` is not ok.

    Attributes:
        status: `"ok"` for a row that was fitted, or why it was left out.
    """

    name: str
    chain: ChainQuotes
    fit: Fit
    status: np.ndarray
    model_price: np.ndarray
    model_iv: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return self.status == OK

    @property
    def inside(self) -> np.ndarray:
        return (self.model_price >= self.chain.bid) & (self.model_price <= self.chain.ask)

    def summary(self) -> list[str]:
        used, banded = self.used, self.used & np.isfinite(self.chain.bid + self.chain.ask)
        lines = [
            f"fitted {self.name} to {used.sum():,} of {len(used):,} options: {self.fit.message}"
        ]
        if banded.any():
            lines.append(
                f"{self.inside[banded].mean():.1%} of the prices are inside the bid and ask"
            )
        misses = 100 * np.abs(self.model_iv - self.chain.iv)
        if (known := misses[np.isfinite(misses)]).size:
            lines.append(
                f"the vols miss by {known.mean():.3g} points on average and {known.max():.3g} at "
                f"worst, with a sum of squares of {known @ known:.5g}"
            )
        return lines


def _select(chain: ChainQuotes, name: str) -> np.ndarray:
    """Each row's status: ok, or the first reason to leave it out."""
    status = chain.status.astype(object)

    def leave_out(rows: np.ndarray, reason: str) -> None:
        status[rows & (status == OK)] = reason

    leave_out(chain.time < _SHORTEST, "expires within a day")
    banded = np.isfinite(chain.bid + chain.ask)
    if not (banded & (status == OK)).any():
        return status
    leave_out(~banded, "not two-sided")
    outside = (chain.kind == "call") == (chain.strike >= chain.forward)
    for time in np.unique(chain.time[status == OK]):
        rows = (chain.time == time) & (status == OK)
        # Options in the money add only wider quotes, unless they are all their side has.
        for side in (chain.strike >= chain.forward, chain.strike < chain.forward):
            if (rows & side & outside).any():
                leave_out(rows & side & ~outside, "in the money")
        if name != LOCAL_VOL:
            distance = np.where(rows, np.abs(np.log(chain.strike / chain.forward)), np.nan)
            reach = _PARAMETRIC_REACH * chain.iv[np.nanargmin(distance)] * np.sqrt(time)
            leave_out(distance > reach, f"over {_PARAMETRIC_REACH:g} deviations from the forward")
    return status


def _problem(chain: ChainQuotes, rows: np.ndarray, name: str) -> tuple[Any, Quotes, Any]:
    """The start, the quotes, and the miss beyond which the loss is linear."""
    contract, bid, ask, vols = (
        chain.contract(rows),
        chain.bid[rows],
        chain.ask[rows],
        chain.iv[rows],
    )
    banded = np.isfinite(bid + ask).all()
    if name == LOCAL_VOL:
        half_spread = np.maximum((ask - bid) / 2, _TIGHTEST * chain.forward[rows])
        if not banded:
            quotes = Quotes(contract, vol=vols)
            return starting_surface(quotes, chain.market), quotes, None
        quotes = Quotes(contract, bid=bid, ask=ask, weights=half_spread**-2.0)
        return starting_surface(quotes, chain.market, knots=_BAND_KNOTS), quotes, half_spread
    start = _STARTS[name](
        float(np.median(vols)), float(chain.market.spot), np.unique(chain.time[rows])
    )
    if not banded:
        return start, Quotes(contract, vol=vols), None
    half_spread = np.nan_to_num(chain.iv_ask[rows] - vols, nan=1.0)
    weights = 1 / (1 + (half_spread / _PARAMETRIC_MISS) ** 2)
    return start, Quotes(contract, vol=vols, weights=weights), 2 * _PARAMETRIC_MISS


def fit_chain(chain: ChainQuotes, name: str, max_steps: int | None = None) -> ChainFit:
    """Fit the model called `name`, one of `MODELS`."""
    status = _select(chain, name)
    if not (rows := status == OK).any():
        raise InputError("there is nothing to fit to: no option has a vol and a day or more to run")
    start, quotes, robust = _problem(chain, rows, name)
    fit = calibrate(start, quotes, chain.market, robust=robust, max_steps=max_steps)
    if name == "heston" and (lost := fit.model).kappa < _LOST_KAPPA:
        start = replace(
            lost, kappa=_HELD_KAPPA, theta=lost.v0 + lost.kappa * lost.theta / _HELD_KAPPA
        )
        fit = calibrate(
            start, quotes, chain.market, frozen=["kappa"], robust=robust, max_steps=max_steps
        )
        held = f"the quotes show no mean reversion, so kappa is held at {_HELD_KAPPA:g}"
        fit = replace(fit, message=f"{fit.message}; {held}")
    prices, vols = np.full((2, len(rows)), np.nan)
    contract = chain.contract(rows)
    if quotes.vol is None:
        prices[rows], vols[rows] = fit.values, implied_vol(fit.values, contract, chain.market).vol
    else:
        priced = price(contract, chain.market, BlackScholes(np.nan_to_num(fit.values)))
        prices[rows], vols[rows] = np.where(np.isnan(fit.values), np.nan, priced), fit.values
    return ChainFit(
        name=name, chain=chain, fit=fit, status=status, model_price=prices, model_iv=vols
    )
