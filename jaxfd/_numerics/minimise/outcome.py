"""How a search for a minimum ends."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Progress = Callable[[int, float], None]
"""Called from time to time with the steps taken and the lowest loss so far."""


class Outcome(enum.IntEnum):
    UNFINISHED = 0
    CONVERGED = 1
    STALLED = 2  # no step lowers the loss, though its slope says that one should
    NOT_FINITE = 3  # the loss or its slope is not a number
    FLAT = 4  # the loss does not depend on the parameters


class Minimum(NamedTuple):
    """Where a search ended. `history` is the lowest loss after each step, the start included.

    `curvature` is the residuals' Jacobian times its transpose there, if the search worked it out.
    """

    x: np.ndarray
    aux: Any
    history: np.ndarray
    outcome: Outcome
    curvature: np.ndarray | None = None
