"""Where the nodes and the steps go, for two assets."""

import jax.numpy as jnp
from jax import lax

from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._markets.market import Market, carry, interest
from jaxfd._markets.two_assets import assets
from jaxfd._methods.events import events_of
from jaxfd._methods.finite_difference.builder import Plan, Size
from jaxfd._methods.finite_difference.two_assets.basis import ratio_basis
from jaxfd._methods.finite_difference.two_assets.problem import AssetProblem
from jaxfd._models.two_assets import TwoAssetBlackScholes
from jaxfd._pde.meshers.sinh import PinnedSinh
from jaxfd._pde.meshers.time import graded_timeline

# In standard deviations at expiry:
_CORE = 1.5  # nodes are nearly uniform within this of the mean,
_REACH = 4.8  # and extend this far past the mean under either asset's own measure.
_MOST_DRIFT = 4.0  # Nodes stay on a ridge unless the mean moves farther than this from them.


def two_asset_problem(
    contract: OnTwoAssets, market: Market, model: TwoAssetBlackScholes, size: Size, plan: Plan
) -> AssetProblem:
    intervals, blocks = size[:2]
    expiry, (first, second) = contract.expiry, assets(market)
    basis, variances = ratio_basis(model, expiry), model.covariance()
    carries = carry(first, expiry), carry(second, expiry)
    apart = carries[0] - carries[1] - (variances[0] - variances[2]) * expiry / 2
    peaks, ratio = contract.ridge()
    drift, ridge = (
        lax.stop_gradient(basis.coordinates(x, 0 * x)[0])
        for x in (apart, jnp.log(ratio * second.spot / first.spot))
    )
    still = contract.is_american & peaks & (jnp.abs(drift) < _MOST_DRIFT)
    still &= jnp.abs(ridge) < _REACH + jnp.abs(drift)
    drift, ridge = jnp.where(still, jnp.abs(drift), 0.0), jnp.where(still, ridge, 0.0)
    tilt_x, tilt_y = (jnp.maximum(*map(jnp.abs, along)) for along in basis)
    events = events_of(contract, first, model)
    # Exercise soon after today leaves a kink with little time to spread.
    soonest = events.soonest(events.exercise, expiry)
    core = _CORE * lax.stop_gradient(jnp.clip(3 * jnp.sqrt(soonest), 0.1, 1.0))
    reach = size.width * _REACH
    meshers = (
        PinnedSinh(core + tilt_x + drift, reach + tilt_x + drift, ridge),
        PinnedSinh(core + tilt_y, reach + tilt_y, 0 * ridge),
    )
    growth = jnp.abs(jnp.stack([interest(market, expiry), *carries])).max(0)
    early = jnp.where(contract.is_american, 4 * jnp.sqrt(jnp.maximum(growth / 0.15, 1)), 1)
    hardness = jnp.stack([tilt_x / 0.7, tilt_y / 0.7, drift, early]).max(0)
    timeline = graded_timeline(expiry, events.times, blocks, hardness)
    layout = basis, meshers, still, intervals
    return AssetProblem(contract, market, model, events, timeline, *layout, plan.american)
