"""The forward equation in two factors: the joint law of the spot and a stochastic vol's factor.

The spot is `S = growth(t) (X - paid(t))`, where `X` is a martingale, and the unknown is the mass on
each node of `X` and the factor. A step is the transpose of a step of the pricing equation. So mass
and the forward are kept exactly, and a factor that reaches zero needs no boundary condition.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._description.plane import around_start, plane_operator
from jaxfd._markets.market import Market, growth, paid
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._numerics.grids import Field, Plane
from jaxfd._numerics.interpolation import lagrange_weights
from jaxfd._pde.march import Equations, march
from jaxfd._pde.operators.correlated import Differences
from jaxfd._pde.schemes.adi import craig_sneyd
from jaxfd._pde.timeline import Block, Timeline


class Moment(NamedTuple):
    """The middle of a step, the frame then, and the step's length."""

    time: Array
    growth: Array
    paid: Array
    length: Array


def near_the_middle(mesh: Field) -> slice:
    return slice(len(mesh) // 2 - 2, len(mesh) // 2 + 3)


def start_weights(spot: Array, mesh: Field, model: Any, factors: Field | None) -> Field | Plane:
    """Today's mass on each node, of a mesh with the spot in its middle and of any factor.

    They are the weights of an interpolating polynomial, so they follow both smoothly.
    """
    near = near_the_middle(mesh)
    masses = jnp.zeros_like(mesh).at[near].set(lagrange_weights(mesh[near], spot))
    if factors is None:
        return masses
    around, weights = around_start(model, factors)
    return masses[:, None, None] * jnp.zeros_like(factors).at[around[:, 0]].set(weights)


class Density(NamedTuple):
    """A problem for the march, forwards in time, with one lane.

    Attributes:
        mesh, factors: Rising nodes of `X`, with today's spot in the middle, and of the factor.
        implied: If the vol depends on the masses: from the spots, the moment, the masses and the
            step as a function of the vol, to the masses after it.
        today: The masses to start from, if not the `start_weights`. Each along the second axis is
            marched apart.
    """

    model: StochasticVol
    market: Market
    timeline: Timeline
    mesh: Field
    factors: Field
    implied: Callable[[Plane, Moment, Plane, Callable[[Plane], Plane]], Plane] | None = None
    today: Plane | None = None

    def coarser(self, factor: int) -> "Density":
        return self._replace(mesh=self.mesh[::factor], factors=self.factors[::factor])

    def calls(self, steps: int) -> Float[Array, "blocks nodes starts"]:
        """`E max(X - k, 0)` at the end of each block, for each node `k`."""
        masses = march(self, steps, lambda _, __, path: path[-1].sum((2, 3)))[1]
        above = jnp.cumsum(masses[:, :0:-1], axis=1) * jnp.diff(self.mesh, axis=0)[::-1]
        return jnp.pad(jnp.cumsum(above, axis=1)[:, ::-1], [(0, 0), (0, 1), (0, 0)])

    def start(self) -> tuple[tuple[Differences, Differences], Plane]:
        spacing = Differences.of(self.mesh, (1, 2)), Differences.of(self.factors, (0, 1))
        if self.today is not None:
            return spacing, self.today
        spot = self.mesh[len(self.mesh) // 2]
        return spacing, start_weights(spot, self.mesh, self.model, self.factors)

    def equations(self, block: Block, spacing: tuple[Differences, Differences]) -> Equations:
        lengths, middles = jnp.diff(block.times, axis=0), (block.times[1:-1] + block.times[2:]) / 2
        frame = growth(self.market, middles), paid(self.market, middles)
        moments = Moment(middles, *frame, lengths[1:])
        return moments, lambda moment: _DensityStep(self, moment, spacing)


class _DensityStep(NamedTuple):
    problem: Density
    moment: Moment
    spacing: tuple[Differences, Differences]

    def advance(self, now: Plane, before: Plane) -> Plane:
        (model, _, _, mesh, factors, own, _), moment = self.problem, self.moment
        nodes, time = mesh[:, None, None], moment.time
        left = nodes - moment.paid
        spots = moment.growth * jnp.where(left > 0, left, nodes)

        def stepped(vol: Plane) -> Plane:
            vol *= jnp.where(left > 0, left / nodes, 0.0)
            at = nodes, factors, (*self.spacing, 1.0), vol, 0.0, time, moment.length
            operator = plane_operator(model, *at)
            return now + jax.vjp(lambda values: craig_sneyd(operator, values, 0.0), now)[1](now)[0]

        if own is None:
            return stepped(model.spot_vol(spots, factors[None, None], time))
        return own(spots, moment, now, stepped)
