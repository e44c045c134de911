"""The shapes of payoffs in one spot, and how each is put on nodes.

A payoff is averaged around each node, so that the error does not depend on where a kink or a jump
falls between nodes. `AnyPayoff` searches for those. The other shapes know theirs, and do better.
"""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfd._description.bumps import BUMP, Elementwise, breaks_of
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.records import Struct, static
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, Plane
from jaxfd._pde.conditions.breaks import breaks_at, hat_average
from jaxfd._pde.conditions.maximum import smooth_maximum
from jaxfd._pde.conditions.sampling import GridCells

# Rounding must not carry a node that was put on the strike back out of the money.
_TOUCH = 1e-13


class PayoffShape(Struct):
    """What expiry or exercise pays."""

    has_corners: ClassVar[bool] = True
    """Whether exercise can be optimal at a jump or corner of the payoff, where a node must stay."""

    @abc.abstractmethod
    def __call__(self, spot: Any) -> Array: ...

    @property
    def floor(self) -> float:
        """No price is lower, so exercise for this much is never worthwhile."""
        return 0.0

    def level(self) -> Numbers | None:
        """The one spot at which it bends, for a mesh to cover, if that is known."""
        return None

    def kinks(self) -> list[Numbers] | None:
        """The spots at which it has kinks or jumps in any state, if those are known."""
        return None

    def breaks(self, spots: Field) -> Field:
        """Its kink or jump in each cell, or any point of a cell that has none."""
        level = self.level()
        return breaks_at([] if level is None else [level], spots)

    def averaged(self, spots: Field) -> Field:
        """Its average around each node."""
        return hat_average(self, spots, self.breaks(spots))

    def averaged_over(self, cells: GridCells) -> Plane | None:
        """The same along several axes at expiry, any date then included, if it has a quick way."""
        return None

    def line(self) -> tuple[Array, Array] | None:
        """The slope and intercept of `obstacle`, if it is a straight line."""
        return None

    def obstacle(self, spot: Array) -> Array:
        """The payoff, or anything equal to it wherever exercise is worthwhile."""
        return self(spot)

    def exercised(self, spots: Field, values: Field) -> Field:
        """The values just before a single chance to exercise."""
        return smooth_maximum(values, self.obstacle(spots))

    def stops_at(self, spot: Array) -> Array | None:
        """Whether an American holder surely exercises on reaching `spot`, if that is known."""
        return None

    def nodes_on_corners(self, spots: Field) -> Field:
        """The nodes, with one moved onto each concave corner at which an American may stop."""
        return spots


class AnyPayoff(PayoffShape):
    """Any function of the spot.

    Attributes:
        known_kinks: Its `kinks`.
        least: Its `floor`.
    """

    function: Elementwise
    american: Numbers
    known_kinks: list[Numbers] | None = None
    least: float = static(0.0)

    def __call__(self, spot: Array) -> Array:
        return self.function(spot)

    @property
    def floor(self) -> float:
        return self.least

    def kinks(self) -> list[Numbers] | None:
        return self.known_kinks

    def breaks(self, spots: Field) -> Field:
        return breaks_of(self.function, spots)

    def nodes_on_corners(self, spots: Field) -> Field:
        breaks = self.breaks(spots)
        start, end, top = spots[:-1], spots[1:], self(breaks)
        drop = 2 * top - self(breaks * (1 - BUMP)) - self(breaks * (1 + BUMP))
        corner = self.american & (drop > 1e-3 * BUMP * jnp.abs(top)) & (drop > 0)
        # The middle node is today's spot, and stays unless the corner is already on it.
        cell, middle = jnp.arange(len(breaks))[:, None], len(breaks) // 2
        share = safe.divide(jnp.abs(breaks - start), jnp.abs(end - start))
        limit = jnp.select([cell == middle, cell == middle - 1], [1e-5, 1 - 1e-5], 0.5)
        spots = spots.at[:-1].set(jnp.where(corner & (share < limit), breaks, start))
        return spots.at[1:].set(jnp.where(corner & (share >= limit), breaks, spots[1:]))


class Constant(PayoffShape):
    """The same `amount` at any spot."""

    amount: Numbers

    def __call__(self, spot: Array) -> Array:
        return self.amount + jnp.zeros_like(spot)

    def averaged(self, spots: Field) -> Field:
        return self(spots)


class Hinge(PayoffShape):
    """`max(side (spot - strike), 0)`: a call if `side` is 1, and a put if it is -1."""

    side: Numbers
    strike: Numbers

    has_corners: ClassVar[bool] = False

    def __call__(self, spot: Array) -> Array:
        return safe.at_least(self.side * (spot - self.strike), 0.0)

    def level(self) -> Numbers:
        return self.strike

    def averaged(self, spots: Field) -> Field:
        return self.exercised(spots, jnp.zeros_like(spots))

    def line(self) -> tuple[Array, Array]:
        return self.side, -self.side * self.strike

    def obstacle(self, spot: Array) -> Array:
        return self.side * (spot - self.strike)


class CashOrNothing(PayoffShape):
    """`payout`, at or above the strike if `side` is 1, and at or below it if that is -1."""

    side: Numbers
    strike: Numbers
    payout: Numbers
    american: Numbers

    def _pays(self, spot: Array) -> Array:
        return self.side * (spot - self.strike) >= -_TOUCH * self.strike

    def __call__(self, spot: Array) -> Array:
        return jnp.where(self._pays(spot), self.payout, 0.0)

    def level(self) -> Numbers:
        return self.strike

    def _share_paid(self, spots: Field) -> Field:
        averaged = hat_average(lambda x: self._pays(x).astype(float), spots, self.breaks(spots))
        return jnp.where(self.american, self._pays(spots), averaged)

    def averaged(self, spots: Field) -> Field:
        return self.payout * self._share_paid(spots)

    def exercised(self, spots: Field, values: Field) -> Field:
        gain = self.payout - values
        return values + self._share_paid(spots) * jnp.where(self.american | (gain > 0), gain, 0.0)

    def stops_at(self, spot: Array) -> Array:
        return self.american & self._pays(spot)

    def nodes_on_corners(self, spots: Field) -> Field:
        return jnp.where(self.stops_at(spots), self.strike, spots)
