"""What it costs a surface to miss each quote, as a function of the model's Black vol."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxfd._calibration.black import Black
from jaxfd._calibration.quotes import Quotes

# A band has three errors: the distances from these shares of it, times these weights. The first is
# a faint pull to the mid, and the last a wall just inside the bid and ask.
_SHARES, _WEIGHTS = np.array([0.0, 0.6, 0.9]), np.array([0.3, 1.0, 12.0])

Errors = Float[np.ndarray, "errors quotes"]


class Bands(NamedTuple):
    """A single vol or price has only the first error, at a weight of one.

    Attributes:
        low, high: The vols between which each error is zero.
        scale: From a miss in vol to a weighted error in the quote's own units.
        robust: The error beyond which the loss grows only linearly.
    """

    low: Errors
    high: Errors
    scale: Errors
    weights: np.ndarray
    robust: np.ndarray

    @staticmethod
    def of(quotes: Quotes, mid: np.ndarray, black: Black, robust: np.ndarray) -> "Bands":
        """`mid` is the Black vol of each quote's price."""
        if quotes.bid is None:
            scale = black.vegas(mid) if quotes.vol is None else np.ones_like(mid)
            return Bands(mid[None], mid[None], scale[None], quotes.weights, robust)
        reach = _SHARES[:, None] * (quotes.ask - quotes.target)
        low, high = (
            np.stack([black.vols(x) for x in quotes.target + side * reach]) for side in (-1, 1)
        )
        rise = high[-1] - mid
        scale = np.divide(reach[-1], rise, out=black.vegas(mid), where=rise > 1e-9 * mid)
        return Bands(low, high, _WEIGHTS[:, None] * scale, quotes.weights, robust)

    def without_walls(self) -> "Bands":
        """The pull to the mids alone, which is smooth, and leads to the bands in fewer steps."""
        return self._replace(low=self.low[:1], high=self.high[:1], scale=self.scale[:1])

    def _errors(self, vols: np.ndarray) -> Errors:
        return self.scale * (vols - np.clip(vols, self.low, self.high))

    def _robust(self, errors: Errors) -> tuple[Errors, Errors]:
        """Each error's loss, and its weight in iteratively reweighted least squares.

        The loss is pseudo-Huber, but at the wall Cauchy's: a quote that cannot be met then lets go,
        and does not pull its neighbours out of their own bands.
        """
        ratios = (errors / self.robust) ** 2
        roots = np.sqrt(1 + ratios)
        losses, weights = 2 * errors**2 / (1 + roots), 1 / roots
        if len(errors) > 1:
            wall = np.maximum(ratios[-1], 1e-300)
            losses[-1], weights[-1] = errors[-1] ** 2 * np.log1p(wall) / wall, 1 / (1 + wall)
        return self.weights * losses, self.weights * weights

    def loss(self, vols: np.ndarray) -> float:
        """It is the sum of squares unless `robust` is finite."""
        return float(self._robust(self._errors(vols))[0].sum())

    def derivatives(self, vols: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Half the loss's slope in each vol, and half its curvature from the pull and the rest."""
        errors = self._errors(vols)
        weights = self.scale * self._robust(errors)[1]
        bends = weights * self.scale
        return np.sum(weights * errors, axis=0), bends[0], np.sum(bends[1:] * (errors[1:] != 0), 0)
