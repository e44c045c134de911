"""A chain's local vol, joined to the Heston model that fits the same chain."""

from dataclasses import replace

import numpy as np

from jaxfd._calibration.result import Fit, Joined
from jaxfd._chains.fitting.parametric import fit_parametric
from jaxfd._chains.fitting.selection import select
from jaxfd._chains.table import ChainVols
from jaxfd._files.statuses import OK
from jaxfd._models.base import Model
from jaxfd._models.stochastic_local_vol import NoLeverage, StochasticLocalVol
from jaxfd._numerics.minimise.outcome import Progress

# The shares of Heston's vol of vol that are tried, until a leverage is found for one.
_MIXING = (1.0, 0.7, 0.5, 0.25)


def with_stochastic_vol(
    local: Fit,
    table: ChainVols,
    min_expiry: float,
    start: str | Model,
    max_steps: int,
    report: Progress,
) -> Fit:
    """The values stay those of the surface, which is matched up to the chain's last expiry."""
    rows, fitted = (select(table, parametric, min_expiry) == OK for parametric in (True, False))
    dynamics = fit_parametric(table, rows, start, max_steps, report)
    horizon = float(np.max(table.chain.time_to_expiry[np.isfinite(table.forward)]))
    for share in _MIXING:
        heston = replace(dynamics.model, vol_of_vol=share * dynamics.model.vol_of_vol)
        try:
            model = StochasticLocalVol.matching(local.model, heston, local.market, horizon)
            break
        except NoLeverage:
            if share == _MIXING[-1]:
                raise
    message = f"{local.message}; Heston's fit {dynamics.message}"
    if share < 1:
        message += f"; its vol_of_vol is cut to {share:.0%}, so that the surface can be matched"
    converged = local.converged and dynamics.converged
    places = (np.cumsum(fitted) - 1)[rows]
    fit = replace(local, model=model, message=message, converged=converged, doubts=dynamics.doubts)
    return replace(fit, _terms=Joined(local, dynamics, places, share))
