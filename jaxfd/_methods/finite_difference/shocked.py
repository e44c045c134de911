"""Prices at many spots from one solve, which is exact since no model depends on today's spot."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.checked import Checked
from jaxfd._methods.finite_difference.builder import assemble
from jaxfd._methods.finite_difference.jumps import share_left
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.refinement import widened
from jaxfd._methods.finite_difference.schedule import BLOCK_STEPS
from jaxfd._models.base import Model
from jaxfd._numerics.interpolation import resampled
from jaxfd._pde.march import march

# Within this many deviations of the spot, twice the nodes are as dense as the usual ones at it,
_REACH = 1.8
# and the grid must be this many times wider to leave the usual room beyond.
_WIDTH = 1.5


def within_reach(
    contract: Contract, market: Market, model: Model, factors: np.ndarray
) -> Bool[np.ndarray, "options factors"]:
    """Which factors on each spot are near enough to be read off its grid."""
    vol = np.asarray(model.local_vol(market.spot, contract.expiry / 2))
    return np.abs(np.log(factors)) < (_REACH * vol * np.sqrt(contract.expiry))[:, None]


def prices_at(
    method: FiniteDifference,
    contract: Contract,
    market: Market,
    model: Model,
    spots: Float[Array, "spots lanes"],
) -> Float[Array, "spots lanes"]:
    """A doubtful price is NaN, and is left to a solve of its own."""
    size, side = method._size(contract, model), -contract.exercise_side()
    size = size._replace(spot=min(2 * size.spot, 20_000))
    problem = assemble(contract.living(), market, model, size, method._plan)
    mesh = widened(problem.axis.mesh, market.spot, _WIDTH)
    problem = problem._replace(axis=problem.axis._replace(mesh=mesh))

    def on_grid(coarseness: int) -> Array:
        nodes, (values,), *_ = march(problem.coarser(coarseness), BLOCK_STEPS // coarseness)[0]
        return resampled(side * nodes, values, side * spots, 0, len(nodes) - 1)

    prices = on_grid(1)
    if not method.extrapolate:
        return contract.bounded(spots, prices)
    change = prices - on_grid(2)
    prices = contract.bounded(spots, prices + change / 3)
    error = share_left(model, market.spot, contract.expiry) * jnp.abs(change)
    checked = Checked.of(prices, error, contract._notional(spots))
    return jnp.where(checked.is_doubtful & method._checks_itself, jnp.nan, prices)
