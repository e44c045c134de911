"""A model fitted to a chain, by its name or from a start."""

from dataclasses import replace

import numpy as np

from jaxfd._calibration.calibrate import SECOND_ORDER_STEPS
from jaxfd._calibration.progress import reporting
from jaxfd._calibration.result import Fit
from jaxfd._chains.fitting.parametric import STARTS, fit_parametric
from jaxfd._chains.fitting.selection import TOO_SOON, select
from jaxfd._chains.fitting.stochastic import with_stochastic_vol
from jaxfd._chains.fitting.surface import fit_local_vol
from jaxfd._chains.table import ChainVols
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.statuses import OK
from jaxfd._inputs.conversions import DAYS_PER_YEAR, check_integer
from jaxfd._models.base import Model
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._models.stochastic_local_vol import StochasticLocalVol
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.minimise.outcome import Progress
from jaxfd._verbs.checks import check_types

LOCAL_VOL, STOCHASTIC_LOCAL_VOL = "local-vol", "stochastic-local-vol"
MODELS = (*STARTS, LOCAL_VOL, STOCHASTIC_LOCAL_VOL)
SURFACES = LOCAL_VOL, STOCHASTIC_LOCAL_VOL


def model_name(text: str) -> str:
    """One of `MODELS`."""
    name = text.lower().replace("_", "-").replace(" ", "-")
    if (name := STOCHASTIC_LOCAL_VOL if name == "slv" else name) not in MODELS:
        raise InputError(f"the model is {quoted(text)}; it must be one of {', '.join(MODELS)}")
    return name


@standard_arithmetic
def fit_chain(
    table: ChainVols,
    model: str | Model,
    jump_times: np.ndarray,
    min_expiry: float,
    max_steps: int | None,
    progress: Progress | bool | None,
) -> tuple[Fit, str, np.ndarray]:
    """Fit the model of this name, or start from this model.

    Returns:
        The fit, the model's name, and for each row `"ok"` or the reason why it was left out.
    """
    check_types(model=(model, str | Model, '"local-vol", or a model to start from'))
    check_integer(
        "max_steps", max_steps := SECOND_ORDER_STEPS if max_steps is None else max_steps, 0, 10**8
    )
    surface = model.surface if isinstance(model, StochasticLocalVol) else model
    previous = surface if type(surface) is SplineLocalVol else None
    if isinstance(model, str):
        name = model_name(model)
    elif isinstance(model, StochasticLocalVol):
        name = STOCHASTIC_LOCAL_VOL
    else:
        name = LOCAL_VOL if previous else type(model).__name__
    if jump_times.size and name not in SURFACES:
        raise InputError(f"only {LOCAL_VOL} takes earnings dates, and not {name}")
    status = select(table, name not in SURFACES, min_expiry)
    if not (rows := status == OK).any():
        least = f"{DAYS_PER_YEAR * min_expiry:.4g} days" if TOO_SOON in status else "a day"
        raise InputError(
            f"there is nothing to fit to: no option has a vol and {least} or more to run"
        )
    with reporting(progress) as report:
        if name in SURFACES:
            fit = fit_local_vol(table, rows, previous, jump_times, max_steps, report)
        else:
            fit = fit_parametric(table, rows, name if name in STARTS else model, max_steps, report)
        if name == STOCHASTIC_LOCAL_VOL:
            fit = with_stochastic_vol(
                fit, table, min_expiry, getattr(model, "heston", "heston"), max_steps, report
            )
    return replace(fit, market=table.before_imminent(fit.market)), name, status
