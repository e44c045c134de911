"""Which of a chain's quotes a model is fitted to."""

import numpy as np

from jaxfd._chains.table import ChainVols
from jaxfd._files.statuses import OK

# A model with few parameters cannot follow options with less time than this to run, or the wings
# beyond this many deviations, and would be pulled about by them.
_SHORTEST, _PARAMETRIC_REACH = 0.75 / 365, 4.0
# A call bid within this share of an imminent dividend of its exercise value may yet be exercised.
_LATE_MOVE = 0.25

IN_THE_WINGS = f"over {_PARAMETRIC_REACH:g} deviations from the forward"
TOO_SOON = "expires before min_expiry"


def select(table: ChainVols, parametric: bool, min_expiry: float) -> np.ndarray:
    """Each row's status: ok, or the first reason to leave it out."""
    chain, status = table.chain, table.status.astype(object)

    def leave_out(rows: np.ndarray, reason: str) -> None:
        status[rows & (status == OK)] = reason

    leave_out(chain.time_to_expiry < min_expiry, TOO_SOON)
    if parametric:
        leave_out(chain.time_to_expiry < _SHORTEST, "expires within a day")
    banded = table.banded
    if not (banded & (status == OK)).any():
        return status
    leave_out(~banded, "not two-sided")
    if chain.exercise == "american" and table.imminent:
        # Until the ex-date the spot can still move, and the model gives it no time to.
        reach = table.market.spot + (1 + _LATE_MOVE) * table.imminent - chain.strike
        leave_out((chain.kind == "call") & (chain.bid < reach), "may be exercised for the dividend")
    outside = (chain.kind == "call") == (chain.strike >= table.forward)
    for time in np.unique(chain.time_to_expiry[status == OK]):
        rows = (chain.time_to_expiry == time) & (status == OK)
        # Options in the money add only wider quotes, unless they are all their side has.
        for side in (chain.strike >= table.forward, chain.strike < table.forward):
            if (rows & side & outside).any():
                leave_out(rows & side & ~outside, "in the money")
        if parametric:
            distance = np.where(rows, np.abs(np.log(chain.strike / table.forward)), np.nan)
            reach = _PARAMETRIC_REACH * table.iv[np.nanargmin(distance)] * np.sqrt(time)
            leave_out(distance > reach, IN_THE_WINGS)
    return status
