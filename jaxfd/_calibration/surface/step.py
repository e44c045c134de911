"""One Gauss-Newton step for a surface: the least loss if the vols were linear in its unknowns."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxfd._calibration.surface.bands import Bands

Vector = Float[np.ndarray, " unknowns"]
Matrix = Float[np.ndarray, "unknowns unknowns"]

_ROWS = 1024
# This share is added to the diagonal, or rounding could leave the matrix without a factorisation.
# An unknown that nothing feels gets a one there, and stays where it is.
_ROUNDING = 1e-11
_MOST_ROUNDS = 8
# The rounds end when one gains less than this share of what all have.
_SETTLED = 0.05
_LENGTHS = 0.7 ** np.arange(12)


class Linearised(NamedTuple):
    """The quotes' vols near one surface.

    Attributes:
        reach: Each row of `slopes` is zero after this many columns. It rises.
        stiffness: The penalty is `unknowns @ stiffness @ unknowns`.
    """

    unknowns: Vector
    vols: Float[np.ndarray, " quotes"]
    slopes: Float[np.ndarray, "quotes unknowns"]
    reach: np.ndarray
    stiffness: Matrix

    def _gram(self, weights: np.ndarray) -> Matrix:
        """`slopes.T @ diag(weights) @ slopes`, without the work on zeros."""
        total, rows = np.zeros_like(self.stiffness), np.flatnonzero(weights)
        for start in range(0, len(rows), _ROWS):
            own = rows[start : start + _ROWS]
            reach = self.reach[own[-1]]
            part = self.slopes[own, :reach] * np.sqrt(weights[own, None])
            total[:reach, :reach] += part.T @ part
        return total

    def step(self, bands: Bands, free: np.ndarray, damping: float) -> tuple[Vector, float, Matrix]:
        """The move of the unknowns at `free`, the fall in loss it promises, and the curvature.

        Which prices press on their bands depends on the move, so it is found in a few rounds of
        Newton's method. Those need no new prices, and only the pressing rows of the slopes.
        """
        from scipy.linalg import cho_solve

        curvature = self._gram(bands.derivatives(self.vols)[1]) + self.stiffness
        felt = np.diag(curvature)
        drag = damping * (np.median(felt[felt > 0]) if felt.any() else 1.0)
        move, vols, losses = np.zeros_like(self.unknowns), self.vols, [bands.loss(self.vols)]
        quadratic = 0.0
        for _ in range(_MOST_ROUNDS):
            slope, _, pressing = bands.derivatives(vols)
            spring = self.stiffness @ (self.unknowns + move) + drag * move
            matrix = self._gram(pressing) + curvature
            diagonal = np.diag(matrix)
            matrix.flat[:: len(matrix) + 1] += drag + np.where(diagonal, _ROUNDING * diagonal, 1.0)
            if len(free) < len(move):
                matrix = matrix[np.ix_(free, free)]
            direction, factors = np.zeros_like(move), (np.linalg.cholesky(matrix).T, False)
            direction[free] = -cho_solve(
                factors, (slope @ self.slopes + spring)[free], False, False
            )

            change, bend = self.slopes @ direction, self.stiffness @ direction + drag * direction
            added = quadratic + _LENGTHS * (2 * spring @ direction + _LENGTHS * (bend @ direction))
            trials = added + [bands.loss(vols + length * change) for length in _LENGTHS]
            best = np.argmin(trials)
            if not trials[best] < losses[-1]:
                break
            move, vols = move + _LENGTHS[best] * direction, vols + _LENGTHS[best] * change
            quadratic, gain = added[best], losses[-1] - trials[best]
            losses.append(trials[best])
            if gain < _SETTLED * (losses[0] - losses[-1]) or len(bands.scale) == 1:
                break
        return move, losses[0] - losses[-1], curvature[np.ix_(free, free)]
