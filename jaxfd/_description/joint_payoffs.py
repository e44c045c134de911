"""The shapes of payoffs in several variables: a spot and its average, or several spots."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.bumps import Elementwise, sampled_average
from jaxfd._description.payoffs import AnyPayoff, PayoffShape
from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Plane
from jaxfd._pde.conditions.maximum import plane_width, smooth_maximum
from jaxfd._pde.conditions.sampling import GridCells, cell_average

Pair = tuple[Array, Array]

# A kink is rounded over this share of a cell, which spans a few of the points that sample it.
_ROUNDING = 0.4
# How many points of each cell it takes to average legs, and any function. Fibonacci numbers.
LEG_SAMPLES, FUNCTION_SAMPLES = 34, 377


class Averaging(Protocol):
    def _final_average(self, spot: Array, state: Array) -> Array:
        """From the spot at expiry, and the state before any date then."""

    def moneyness(self, spot: Array, average: Array) -> Array:
        """A smooth function whose positive part is paid. It is not needed if there is `of_both`."""


class WithAverage(AnyPayoff):
    """A payoff of the spot and its average. As a function of the spot alone, it is today's.

    Attributes:
        of_both: The payoff, if it may be any function of the two.
    """

    averaging: Averaging = dataclasses.field(kw_only=True)
    of_both: Elementwise | None = None

    def averaged_over(self, cells: GridCells) -> Plane:
        def at_expiry(s: Array | float, t: Array | float) -> Pair:
            spots, state = cells(s, t)
            return spots, self.averaging._final_average(spots, state)

        return self.of_spot_and_average(at_expiry)

    def of_spot_and_average(self, at: Callable[..., Pair]) -> Plane:
        if self.of_both is not None:
            return sampled_average(self.of_both, GridCells(at))
        moneyness = self.averaging.moneyness(*at(1.0, 1.0))[:-1, :-1]
        return smooth_maximum(moneyness, 0.0, plane_width(moneyness))


class OfSeveral(PayoffShape):
    """A payoff of several spots, which it is given as a tuple."""

    def ridge(self) -> tuple[Numbers, Numbers]:
        """Whether it may peak along a fixed ratio of the first two spots, and that ratio.

        If nothing is known of it, equal spots are the likeliest place.
        """
        return True, 1.0


class AnyOfSeveral(OfSeveral):
    """Any function of the spots."""

    function: Elementwise

    def __call__(self, spot: Sequence[Array]) -> Array:
        return self.function(*spot)

    @property
    def floor(self) -> float:
        return -jnp.inf

    def averaged_over(self, cells: GridCells) -> Plane:
        return sampled_average(self.function, cells, FUNCTION_SAMPLES, spots=cells.dimensions)


class Leg(NamedTuple):
    """`first * S1 + second * S2 - cash`."""

    first: Array
    second: Array
    cash: Array

    def at(self, first: Array, second: Array) -> Array:
        return self.first * first + self.second * second - self.cash

    def width(self, first: Array, second: Array, cell: Any) -> Array:
        x, y = (self.first * first * a + self.second * second * b for a, b in cell)
        return lax.stop_gradient(_ROUNDING * jnp.sqrt(x**2 + y**2))


class TwoLegs(OfSeveral):
    """The better of two legs, or the worse, if that is positive.

    Attributes:
        ratio: That of the first spot to the second, at which the two are worth the same.
    """

    legs: tuple[Leg, Leg]
    takes_worse: Numbers
    ratio: Numbers

    def __call__(self, spot: Sequence[Array]) -> Array:
        one, other = (leg.at(*spot) for leg in self.legs)
        return safe.at_least(jnp.where((one >= other) != self.takes_worse, one, other), 0.0)

    def ridge(self) -> tuple[Numbers, Numbers]:
        return self.takes_worse, self.ratio

    def rounded(self, first: Array, second: Array, cell: Any) -> Array:
        """With its kinks rounded, so that derivatives see them move between samples.

        `cell` has, for each axis, how much the two log spots change across a cell.
        """
        legs, flip = self.legs, jnp.where(self.takes_worse, -1.0, 1.0)
        one, other = (flip * leg.at(first, second) for leg in legs)
        between = Leg(*(a - b for a, b in zip(*legs, strict=True)))
        chosen = flip * smooth_maximum(one, other, between.width(first, second, cell))
        active = Leg(*(jnp.where(one >= other, a, b) for a, b in zip(*legs, strict=True)))
        return smooth_maximum(chosen, 0.0, active.width(first, second, cell))

    def averaged_over(self, cells: GridCells) -> Plane:
        rounded = functools.partial(self.rounded, cell=cells.widths())
        return cell_average(lambda s, t: rounded(*cells(s, t)), LEG_SAMPLES)
