"""Prices at many spots from one solve, which is exact since no model depends on today's spot."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.checked import Checked
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.readout import share_left
from jaxfd._methods.finite_difference.refinement import remeshed, widened
from jaxfd._methods.finite_difference.sizes import BLOCK_STEPS
from jaxfd._models.base import Model
from jaxfd._numerics.interpolation import resampled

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
    posed, side = method._as_given(contract, market, model), -contract.exercise_side()
    intervals = min(2 * posed.size.spot, 20_000)
    problem = remeshed(posed, intervals, lambda mesh: widened(mesh, market.spot, _WIDTH))

    def on_grid(coarseness: int) -> Array:
        nodes, (values,), _ = problem.coarser(coarseness).marched(BLOCK_STEPS // coarseness)
        return resampled(side * nodes.at, values, side * spots, 0, len(values) - 1)

    prices = on_grid(1)
    if not method.extrapolate:
        return contract.clip_to_bounds(spots, prices)
    change = prices - on_grid(2)
    prices = contract.clip_to_bounds(spots, prices + change / 3)
    error = share_left(posed.description.process.asset, contract.expiry) * jnp.abs(change)
    checked = Checked.of(prices, error, contract._notional(spots))
    return jnp.where(checked.is_doubtful & method._checks_itself, jnp.nan, prices)
