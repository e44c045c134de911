"""From a theta scheme's unknown to a price, or to rows of the surface."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.released import shape_of
from jaxfd._methods.finite_difference.readout import is_exercised
from jaxfd._methods.finite_difference.surface import Surface, boundaries
from jaxfd._methods.theta.problem import ThetaProblem
from jaxfd._numerics.grids import Field, pick
from jaxfd._numerics.interpolation import polynomial
from jaxfd._pde.timeline import Block

# The end nodes are held, which can look like exercise.
_MARGIN = 2


def _stopped(problem: ThetaProblem, values: Array) -> Array:
    return is_exercised(problem.contract._terms(), problem.contract.payoff(problem.nodes), values)


def price_of(problem: ThetaProblem, unknown: Field) -> Array:
    """The cubic through the four nodes around the spot, which leaves gamma second order.

    A European's is not floored at zero: a scheme that rings or blows up is seen to.
    """
    contract, nodes, spot = problem.contract, problem.nodes, problem.coordinates.market.spot
    values = unknown * problem.coordinates.factor(nodes, jnp.zeros_like(spot))
    cell = jnp.sum(contract.exercise_side() * (nodes - spot) >= 0, axis=0) - 1
    stopped = _stopped(problem, values)
    behind, ahead = pick(stopped, jnp.maximum(cell, 0)), pick(stopped, cell + 1)
    first = cell - 1
    if shape_of(contract).has_corners:
        # The value has a kink where such a payoff is taken, which the cubic must not straddle.
        first += behind.astype(int) - ahead.astype(int)
    window = jnp.clip(first, 0, len(nodes) - 4) + jnp.arange(4)[:, None]
    x, y = (jnp.take_along_axis(field, window, axis=0) for field in (nodes, values))
    price = polynomial(x, y, spot)
    payoff = contract.payoff(spot)
    stop = (behind & ahead) | (contract.is_american & (price < payoff)) | (contract.expiry <= 0)
    if (stops := shape_of(contract).stops_at(spot)) is not None:
        stop |= stops
    return jnp.where(stop, payoff, price)


def rows_of(
    problem: ThetaProblem, block: Block, _: object, path: Float[Array, "rows nodes lanes"]
) -> Surface:
    """One block's rows: expiry, and the end of each whole step."""
    contract, time_steps, ticks = problem.contract, problem.time_steps, jnp.round(block.times[1:])
    nodes = problem.nodes
    taken, payoff = time_steps.taken(ticks), contract.payoff(nodes)
    times = time_steps.time(taken)
    at_expiry = (ticks == 0)[:, None]
    values = jnp.where(at_expiry, payoff, path * problem.coordinates.factor(nodes, times[:, None]))
    spots = jnp.broadcast_to(nodes, values.shape)
    boundary, second = jax.vmap(functools.partial(boundaries, margin=_MARGIN))(
        spots,
        values - payoff,
        _stopped(problem, values) & ~at_expiry,
        jnp.full(times.shape, not shape_of(contract).has_corners),
    )
    new = (jnp.arange(len(ticks)) > 0)[:, None] | block.opens
    used = new & (taken % 1 == 0) & (taken <= time_steps.steps)
    return Surface(times, spots, values, boundary, second, jnp.broadcast_to(used, times.shape))
