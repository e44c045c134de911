"""A model with few parameters fitted to a chain's vols."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxfd._calibration.calibrate import calibrate
from jaxfd._calibration.padding import padded_quotes
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.result import Fit
from jaxfd._chains.table import ChainVols
from jaxfd._methods.common_forms import as_curves
from jaxfd._models.base import Model
from jaxfd._models.bates import Bates
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.cev import CEV
from jaxfd._models.heston import Heston
from jaxfd._models.merton import Merton
from jaxfd._models.sabr import SABR
from jaxfd._models.term_vol import TermVol
from jaxfd._numerics.minimise.outcome import Progress
from jaxfd._runtime.padding import padded

# Such a model misses by about this much vol however tight the spread, and is not made to chase
# misses beyond twice that.
_MISS = 0.01
# A kappa under the first is on its way to zero, with theta to infinity. It is held at the second.
_LOST_KAPPA, _HELD_KAPPA = 0.01, 0.1

STARTS: dict[str, Callable[[float, float, np.ndarray], Model]] = {
    "flat": lambda vol, spot, times: BlackScholes(vol),
    "term": lambda vol, spot, times: TermVol(times, np.full_like(times, vol)),
    "cev": lambda vol, spot, times: CEV(vol, 0.5, spot),
    "heston": lambda vol, spot, times: Heston(
        v0=vol**2, kappa=1.0, theta=vol**2, vol_of_vol=0.5, correlation=-0.5
    ),
    "merton": lambda vol, spot, times: Merton(0.8 * vol, 0.5, -0.6 * vol, 0.6 * vol),
    "bates": lambda vol, spot, times: Bates(
        0.8 * vol**2, 1.0, 0.8 * vol**2, 0.5, -0.5, 0.2, -0.6 * vol, 0.6 * vol
    ),
    "sabr": lambda vol, spot, times: SABR(vol, 0.5, spot, 0.8, -0.4),
}
"""By name, a model to start from, given the median vol, the spot and the expiries."""


def fit_parametric(
    table: ChainVols, rows: np.ndarray, start: str | Model, max_steps: int, report: Progress
) -> Fit:
    vols, weights, robust = table.iv[rows], np.ones(rows.sum()), None
    if table.banded[rows].all():
        half_spread = np.nan_to_num(table.iv_ask[rows] - vols, nan=1.0)
        weights, robust = 1 / (1 + (half_spread / _MISS) ** 2), 2 * _MISS
    if isinstance(start, str):
        usual = (
            float(np.median(vols)),
            float(table.market.spot),
            np.unique(table.chain.time_to_expiry[rows]),
        )
        start = STARTS[start](*usual)
    quotes, count = Quotes(table.contract(rows), vol=vols, weights=weights), len(vols)
    longer, market = quotes, table.market
    # A fit that prices each quote on a grid pads only what is cheap, since padding costs it dear.
    if table.chain.exercise == "european":
        longer, market = padded_quotes(quotes), padded(as_curves(market))

    def fitted(start: Model, *frozen: str) -> Fit:
        settings = {"frozen": frozen, "robust": robust, "max_steps": max_steps, "progress": report}
        return calibrate(start, longer, market, **settings)  # type: ignore[arg-type]

    fit = fitted(start)
    if type(lost := fit.model) in (Heston, Bates) and lost.kappa < _LOST_KAPPA:
        theta = lost.v0 + lost.kappa * lost.theta / _HELD_KAPPA
        fit = fitted(replace(lost, kappa=_HELD_KAPPA, theta=theta), "kappa")
        held = f"the quotes show no mean reversion, so kappa is held at {_HELD_KAPPA:g}"
        fit = replace(fit, message=f"{fit.message}; {held}")
    values, residuals = fit.values[:count], fit.residuals[:count]
    return replace(fit, values=values, residuals=residuals, quotes=quotes, market=table.market)
