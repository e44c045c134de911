"""Coordinates in which lognormal assets diffuse independently.

A node `x` stands at the log spots `log S_today + path(t) + basis x`. The basis makes the
coordinates independent with unit variance at expiry, so a grid that suits one correlation suits
all. It is held still when derivatives are taken, and they alone meet a mixed term.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.process import Process
from jaxfd._inputs.records import Struct, static

Vector = Sequence[Array]
Matrix = Sequence[Vector]

# In log spot: on a narrower grid, rounding would swamp gamma.
_FINEST = 2e-5


class Basis(Struct):
    """Cholesky's `factor` of the covariance at expiry: its rows, up to the diagonal.

    Attributes:
        by_ratio: Whether it is that of the ratio of the first two spots, and then of the others but
            the second. The first coordinate then measures that ratio.
    """

    factor: Matrix
    by_ratio: bool = static(True)

    @staticmethod
    def of(process: Process, expiry: Array, by_ratio: bool = True) -> "Basis":
        mixed, factor = Basis([], by_ratio)._mixed, list[list[Array]]()
        rows = [mixed([x * expiry for x in row]) for row in process.covariance()]
        for k, row in enumerate(lax.stop_gradient([mixed(x) for x in zip(*rows, strict=True)])):
            known = _solved(factor, row[:k])
            left = row[k] - sum(x**2 for x in known)
            factor.append([*known, jnp.sqrt(jnp.maximum(left, _FINEST**2))])
        return Basis(factor, by_ratio)

    def _mixed(self, logs: Vector) -> Vector:
        return [logs[0] - logs[1], logs[0], *logs[2:]] if self.by_ratio else logs

    def loadings(self, axis: int) -> Vector:
        """How each log spot changes with a unit of one coordinate."""
        column = [row[axis] if axis < len(row) else 0 * row[0] for row in self.factor]
        return [column[1], column[1] - column[0], *column[2:]] if self.by_ratio else column

    def coordinates(self, logs: Vector) -> Vector:
        """Those of a change in the log spots."""
        return _solved(self.factor, self._mixed(logs))

    def covariance(self, process: Process) -> Matrix:
        """Of the coordinates, in a year."""
        rows = map(self.coordinates, process.covariance())
        return [self.coordinates(column) for column in zip(*rows, strict=True)]


def _solved(lower: Matrix, right: Vector) -> list[Array]:
    """By forward substitution."""
    found: list[Array] = []
    for row, x in zip(lower, right, strict=True):
        found.append((x - sum(a * b for a, b in zip(row, found, strict=False))) / row[-1])
    return found
