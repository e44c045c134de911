"""A local-vol surface fitted to a chain."""

from dataclasses import replace

import numpy as np

from jaxfd._calibration.calibrate import fit_of
from jaxfd._calibration.objective import Objective
from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.quotes import Quotes
from jaxfd._calibration.result import Fit, FitSettings
from jaxfd._calibration.surface.search import fit_surface
from jaxfd._calibration.surface.start import FOR_TABLES, starting_surface
from jaxfd._chains.table import ChainVols
from jaxfd._models.spline_local_vol import LONGEST_JUMP, SplineLocalVol
from jaxfd._numerics.minimise.outcome import Progress

_KNOTS = 28
# A vol in a table that would miss by more than this holds an arbitrage, and is left to miss alone.
_VOL_MISS = 3e-5
# An American forward may be out by this many of its errors, and by this yield over its life.
_ERRORS, _YIELD_DOUBT = 2.0, 0.003


def _carried_over(old: SplineLocalVol, new: SplineLocalVol) -> SplineLocalVol:
    """`new`'s layout with `old`'s vols, at the same moneyness and the same expiry.

    Time has passed since, so the expiries are matched by the shift that brings most together.
    """
    shifts = np.r_[0.0, old.times - new.times[-1], old.times[:8] - new.times[0]]
    apart = np.abs(new.times + shifts[:, None] - old.times[:, None, None])
    periods = apart.argmin(0)[np.argmin(np.minimum(apart.min(0), LONGEST_JUMP).sum(1))]
    spots = new.knots() * (old.spots[periods, 1] / new.spots[:, 1])[:, None]
    found = np.log(old.local_vol(spots, old.times[periods, None]))
    # A spline's value at a knot is a blend of three control values, so undo that.
    blend = new._spline(np.eye(new.vols.size)[: len(found[0])], new.knots()[0], np.zeros(1, int))
    vols = np.exp(np.linalg.solve(blend.T, found.T).T)
    vols = np.where((old._jumps()[periods] == new._jumps())[:, None], vols, new.vols)
    return replace(new, vols=vols)


def fit_local_vol(
    table: ChainVols,
    rows: np.ndarray,
    previous: SplineLocalVol | None,
    jump_times: np.ndarray,
    max_steps: int,
    report: Progress,
) -> Fit:
    """The surface is laid out for these `rows`, even when it starts from a `previous` one."""
    contract, robust, doubts = table.contract(rows), None, None
    if table.banded[rows].all():
        robust = table.half_spreads(rows)
        quotes = Quotes(
            contract, bid=table.chain.bid[rows], ask=table.chain.ask[rows], weights=robust**-2.0
        )
        if table.chain.exercise == "american":
            times, first = np.unique(contract.expiry, return_index=True)
            assert table.forwards is not None
            errors = table.forwards.forward_error[table.expiry_index[rows][first]]
            doubts = np.hypot(_ERRORS * errors, _YIELD_DOUBT * times)
    else:
        quotes = Quotes(contract, vol=table.iv[rows])
    start = starting_surface(quotes, table.market, knots=_KNOTS, jump_times=jump_times)
    if table.chain.in_vols and robust is None:
        start, robust = (
            replace(start, smoothing=FOR_TABLES * start.smoothing),
            np.asarray(_VOL_MISS),
        )
    start = start if previous is None else _carried_over(previous, start)
    objective = Objective(Parameters(start), quotes, table.market, None, robust, None)
    minimum, market = fit_surface(objective, max_steps, report, doubts)
    terms = FitSettings(objective.parameters, robust=robust, at_minimum=False)
    return replace(fit_of(objective, minimum), market=market, _terms=terms)
