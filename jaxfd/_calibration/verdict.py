"""Why a search ended, and what to change."""

import numpy as np

from jaxfd._numerics.minimise.outcome import Minimum, Outcome

_ADVICE = {
    Outcome.UNFINISHED: "the loss was still falling: raise max_steps, or go on from this result",
    Outcome.STALLED: (
        "no step lowers the loss, though this is no minimum: try another start, a lower learning "
        "rate if the optimizer has one, or a finer method"
    ),
    Outcome.NOT_FINITE: (
        "the optimizer stepped to where the loss or its gradient is not finite: lower its "
        "learning rate, or declare the parameters' ranges with parameter(lower, upper)"
    ),
    Outcome.FLAT: "the loss does not respond to the parameters here: start nearer the data",
}
_UNMOVED = "the loss has not yet fallen: raise max_steps, or check the optimizer's learning rate"


def message(minimum: Minimum) -> str:
    steps = len(minimum.history) - 1
    taken = f"{steps} step{'' if steps == 1 else 's'}"
    if minimum.outcome == Outcome.CONVERGED:
        return f"converged in {taken}"
    unmoved = minimum.outcome == Outcome.UNFINISHED and steps > 0 and np.ptp(minimum.history) == 0
    return f"not converged after {taken}; {_UNMOVED if unmoved else _ADVICE[minimum.outcome]}"
