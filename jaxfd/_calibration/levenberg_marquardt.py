"""Least squares for any model: Gauss-Newton steps on a full Jacobian, with Moré's scaling."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfd._numerics.minimise.gauss_newton import FIRST_DAMPING, GaussNewton, Step
from jaxfd._numerics.minimise.jacobian import linearised
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress
from jaxfd._runtime.programs import program

# A fit has converged when a step would lower the loss by less than this share, or move no parameter
# by more than this.
_TOLERANCE = 1e-9
# Where this many steps in a row fail, noise in the residuals is to blame if no more than this share
# of the loss is left to gain, or no longer a move than this.
_FAILURES, _NOISY_GAIN, _NOISY_MOVE = 3, 1e-4, 1e-5
# A parameter that the residuals barely feel is damped as if they felt it this much, relative to
# the one they feel most. Otherwise it would be thrown far away for next to no gain.
_LEAST_SCALE = 1e-4
# Where a model cannot meet its quotes, the loss curves more or less than its Jacobian says, and
# every step falls short or overshoots alike. So after a step that gains under this share of the
# loss, the curvature is scaled to what that step found, though by no more than this factor.
_SMALL_GAIN, _MOST_CORRECTION = 0.01, 2.0


class Parabola(NamedTuple):
    """Near `x`, the loss after a move `d` is about `loss + 2 gradient @ d + d @ curvature @ d`."""

    x: Any
    loss: Any
    gradient: Any
    curvature: Any
    aux: Any

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.loss + self.curvature.trace()))


@program("a fit's Jacobian")
def parabola(function: Any, x: Array) -> Parabola:
    """Of the sum of squares of `function(x) -> (residuals, aux)`."""
    residuals, slopes, aux = linearised(function, x)
    return Parabola(x, residuals @ residuals, slopes @ residuals, slopes @ slopes.T, aux)


class _Move(NamedTuple):
    """A change of the parameters.

    Attributes:
        promised: The fall in the loss, if the residuals were linear.
        share, length: About what an undamped step would gain, as a share of the loss, and how far
            it would move the parameter that it moves most.
    """

    change: np.ndarray
    promised: float
    share: float
    length: float

    @property
    def is_negligible(self) -> bool:
        return min(self.share, self.length) <= _TOLERANCE


class _Steps:
    """Each step costs one Jacobian. One that leads to residuals that are not finite is refused."""

    def __init__(self, function: Any, start: np.ndarray):
        self.at, self._scale = parabola.bound(function, start), np.zeros_like(start)
        self._failures, self._is_near, self._correction = 0, False, 1.0

    def move(self, here: Parabola, damping: float) -> _Move:
        scale = np.maximum(self._scale, here.curvature.diagonal())
        self._scale = np.maximum(scale, _LEAST_SCALE * scale.max())
        curvature = self._correction * here.curvature
        change = -np.linalg.solve(curvature + np.diag(damping * self._scale), here.gradient)
        # A linear model is not trusted to more than double a parameter, or move a small one by one.
        length = np.max(np.abs(change) / np.maximum(np.abs(here.x), 1.0))
        change /= max(length, 1.0)
        promised = -change @ (2 * here.gradient + curvature @ change)
        # Heavy damping makes any step small, which says nothing of the minimum.
        slack = max(damping / FIRST_DAMPING, 1.0)
        share = slack * promised / (here.loss or 1.0) if length <= 1 else 1.0
        return _Move(change, promised, share, slack * length)

    def __call__(self, here: Parabola, damping: float) -> Step[Parabola]:
        if (move := self.move(here, damping)).is_negligible:
            return Step(here, is_last=True, kept=0.0)
        there = self.at(here.x + move.change)
        gain = here.loss - there.loss if there.is_finite else -np.inf
        self._correction = 1.0
        if 0 < gain < _SMALL_GAIN * here.loss:
            found = move.change @ (there.gradient - here.gradient)
            ratio = found / (move.change @ here.curvature @ move.change)
            self._correction = min(max(ratio, 1 / _MOST_CORRECTION), _MOST_CORRECTION)
        self._is_near |= move.share <= _NOISY_GAIN or move.length <= _NOISY_MOVE
        self._is_near &= gain < _NOISY_GAIN * here.loss
        self._failures = 0 if gain > 0 else self._failures + 1
        return Step(there, self._is_near and self._failures >= _FAILURES, gain / move.promised)


def least_squares(function: Any, start: np.ndarray, max_steps: int, report: Progress) -> Minimum:
    """Minimise the sum of squares of `function(x) -> (residuals, aux)`.

    Pass the function as a pytree that holds its data, and new data will not recompile it.
    """
    steps = _Steps(function, start := np.asarray(start, float))
    search = GaussNewton(steps, first := steps.at(start))
    history = [float(first.loss)]
    report(0, history[0])
    if not first.is_finite:
        search.outcome = Outcome.NOT_FINITE
    elif not first.curvature.any():
        search.outcome = Outcome.FLAT if first.loss else Outcome.CONVERGED
    else:
        for point in itertools.islice(search.steps(), max_steps):
            history.append(float(point.loss))
            report(len(history) - 1, history[-1])
        if len(history) > max_steps and steps.move(search.point, search.damping).is_negligible:
            search.outcome = Outcome.CONVERGED
    last = search.point
    return Minimum(last.x, last.aux, np.array(history), search.outcome, last.curvature)
