"""Which of a chain's quotes a model is fitted to."""

import numpy as np

from jaxfd._chain_fits.chain_quotes import ChainQuotes
from jaxfd._files.statuses import OK

# A model with few parameters cannot follow options with less time than this to run, or the wings
# beyond this many deviations, and would be pulled about by them.
_SHORTEST, _PARAMETRIC_REACH = 0.75 / 365, 4.0
# A call bid within this share of an imminent dividend of its exercise value may yet be exercised.
_LATE_MOVE = 0.25

IN_THE_WINGS = f"over {_PARAMETRIC_REACH:g} deviations from the forward"


def select(chain: ChainQuotes, parametric: bool) -> np.ndarray:
    """Each row's status: ok, or the first reason to leave it out."""
    status = chain.status.astype(object)

    def leave_out(rows: np.ndarray, reason: str) -> None:
        status[rows & (status == OK)] = reason

    if parametric:
        leave_out(chain.time < _SHORTEST, "expires within a day")
    banded = chain.banded
    if not (banded & (status == OK)).any():
        return status
    leave_out(~banded, "not two-sided")
    if chain.exercise == "american" and chain.imminent:
        # Until the ex-date the spot can still move, and the model gives it no time to.
        reach = chain.market.spot + (1 + _LATE_MOVE) * chain.imminent - chain.strike
        leave_out((chain.kind == "call") & (chain.bid < reach), "may be exercised for the dividend")
    outside = (chain.kind == "call") == (chain.strike >= chain.forward)
    for time in np.unique(chain.time[status == OK]):
        rows = (chain.time == time) & (status == OK)
        # Options in the money add only wider quotes, unless they are all their side has.
        for side in (chain.strike >= chain.forward, chain.strike < chain.forward):
            if (rows & side & outside).any():
                leave_out(rows & side & ~outside, "in the money")
        if parametric:
            distance = np.where(rows, np.abs(np.log(chain.strike / chain.forward)), np.nan)
            reach = _PARAMETRIC_REACH * chain.iv[np.nanargmin(distance)] * np.sqrt(time)
            leave_out(distance > reach, IN_THE_WINGS)
    return status
