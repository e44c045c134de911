"""What an option is worth on one date, in a form whose worth on any earlier date is a short sum."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._numerics import safe
from jaxfd._numerics.normal import quick_cdf, quick_pdf
from jaxfd._numerics.quadrature import total, total_over

Points = Float[Array, "points lanes"]

BEND_NODES, FLOOR_NODES = 32, 8


class Line(NamedTuple):
    """So much cash, and so many shares."""

    cash: Array
    shares: Array

    def at(self, spot: Array) -> Array:
        return self.cash + self.shares * spot

    def row(self, index: int | tuple) -> "Line":
        return Line(self.cash[index], self.shares[index])


class Lognormal(NamedTuple):
    """How the spot moves between two times, given the mean rate and yield between them."""

    vol: Array
    rate: Array
    dividend_yield: Array

    def deviation(self, time: Array) -> Array:
        return self.vol * jnp.sqrt(safe.at_least(time, 1e-18))

    def d2(self, height: Array, time: Array) -> Array:
        """By how many deviations a log spot `height` above a level is still above after `time`."""
        drift = self.rate - self.dividend_yield - self.vol**2 / 2
        return (height + drift * time) * (1 / self.deviation(time))

    def discounted(self, line: Line, time: Array) -> Line:
        """What must be held now to have `line` after `time`."""
        return Line(
            line.cash * jnp.exp(-self.rate * time),
            line.shares * jnp.exp(-self.dividend_yield * time),
        )

    def beyond(self, side: np.ndarray | int, line: Line, height: Array, time: Array) -> Line:
        """The same, to have it only if the spot is then above (`side` 1) or below (-1) a level."""
        d2, held = self.d2(height, time), self.discounted(line, time)
        return Line(
            held.cash * quick_cdf(side * d2),
            held.shares * quick_cdf(side * (d2 + self.deviation(time))),
        )

    def spikes(self, masses: Points, nodes: Points, log_spot: Points, time: Array) -> Points:
        """The worth of a payoff given as `masses` on a quadrature's `nodes` in the log spot."""
        d2, scale = self.d2(log_spot, time), 1 / self.deviation(time)
        found = total_over(lambda mass, node: mass * quick_pdf(d2 - node * scale), masses, nodes)
        return found * (jnp.exp(-self.rate * time) * scale)


class EndValue(NamedTuple):
    """A function of the spot, as a straight line and what stands over it.

    It curves in a bend near the strike, and at the floor: where the spot may be too low to pay
    its dividends.

    Attributes:
        lines: The line that it follows just under the bend; what is added to that above the
            bend; and what is added below the floor.
        ends: The log spots at which the last two begin.
        nodes: The nodes of a quadrature on the bend, and then those on the floor.
        masses: Each node's weight, times the height there over the first line.
    """

    lines: Line
    ends: Float[Array, "2 lanes"]
    nodes: Points
    masses: Points

    def bend_worth(self, law: Lognormal, log_spot: Points, time: Array) -> Points:
        """What the bend and all that is above it are worth, `time` earlier."""
        tail = law.beyond(1, self.lines.row(1), log_spot - self.ends[0], time)
        curved = law.spikes(self.masses[:BEND_NODES], self.nodes[:BEND_NODES], log_spot, time)
        return curved + tail.at(jnp.exp(log_spot))

    def worth(self, law: Lognormal, log_spot: Points, time: Array) -> Points:
        """What it is all worth, `time` earlier."""
        spot, sides = jnp.exp(log_spot), np.array([1, -1], log_spot.dtype)[:, None, None]
        outer = self.lines.row(np.s_[1:, None])
        tails = total(law.beyond(sides, outer, log_spot - self.ends[:, None], time).at(spot))
        straight = law.discounted(self.lines.row(0), time).at(spot)
        return straight + tails + law.spikes(self.masses, self.nodes, log_spot, time)
