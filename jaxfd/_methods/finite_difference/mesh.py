"""Where each option's nodes go."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.base import Contract
from ..._models.base import Model
from ..._numerics.grids import Field, sinh_grid
from .frame import Frame
from .schedule import Events

# In standard deviations of the log spot at expiry:
_CORE = 0.9  # nodes are nearly uniform within this of the spot,
_REACH = 4.0  # and extend this far,
_PAST_STRIKE = 2.5  # or this far past the strike,
_MAX_REACH = 9.0  # unless the strike is out of all reach.

# In log spot:
_FINEST = 1e-4  # on a narrower grid, rounding would swamp gamma;
_WIDEST_CORE = 1.2  # however wild the vol, a payoff bends on this scale,
_FARTHEST = 13.0  # and is linear to a millionth this far past the strike.


class Mesh(NamedTuple):
    """A grid centred on today's spot, starting from the side where exercise lies."""

    spot: Array
    side: Array
    core: Array
    below: Array
    above: Array

    def nodes(self, intervals: int) -> Field:
        first = jnp.where(self.side > 0, self.above, self.below)
        last = jnp.where(self.side > 0, self.below, self.above)
        return self.spot * jnp.exp(-self.side * sinh_grid(intervals, self.core, first, last))


def mesh_of(
    contract: Contract, model: Model, frame: Frame, events: Events, knots: Array, paid: Array
) -> Mesh:
    """Size the grid to each option's diffusion. Derivatives are taken with the grid held still."""
    contract, model, frame, events, knots, paid = lax.stop_gradient(
        (contract, model, frame, events, knots, paid)
    )
    spot, expiry = frame.market.spot, contract.expiry
    lengths = knots[:-1] - knots[1:]
    times = knots[1:] + lengths * jnp.array([1, 3, 5, 7])[:, None, None] / 8
    remaining = jnp.maximum(1 - paid / spot, 0.05)
    forwards = spot * remaining * frame.growth(times)

    def deviation(offset: Array | float, weight: Array | float = 1.0) -> Array:
        vols = weight * model.local_vol(forwards * jnp.exp(offset), times)
        variance = jnp.sum(jnp.broadcast_to(vols**2 * lengths, times.shape), axis=(0, 1)) / 4
        return jnp.maximum(jnp.sqrt(variance), _FINEST)

    central, lag = deviation(0.0), frame.lag(expiry)
    level = contract.level()
    strike = 0.0 if level is None else jnp.log((level / frame.growth(expiry) + paid[0]) / spot)

    def reach(direction: int) -> Array:
        wing = jnp.clip(deviation(direction * 2.5 * central), central, 3 * central)
        ahead, drift = jnp.maximum(direction * strike, 0.0), jnp.maximum(direction * lag, 0.0)
        # A payoff of unknown shape may grow fast, or bend anywhere.
        least = (_REACH if level is not None else _REACH + 1.5) * wing
        wanted = jnp.clip(ahead + _PAST_STRIKE * wing, least + drift, _MAX_REACH * wing + drift)
        return jnp.minimum(wanted, _FARTHEST + ahead + drift)

    # Dividends leave less of the spot to diffuse.
    core = jnp.minimum(_CORE * deviation(0.0, remaining), _WIDEST_CORE)
    # Exercise at an event soon after today leaves a kink with little time to spread.
    kinks = events.exercise | (contract.is_american & (events.dividends > 0))
    soonest = jnp.min(jnp.where(kinks, events.times, expiry), axis=0, initial=jnp.inf)
    core *= jnp.clip(3 * jnp.sqrt(soonest / expiry), 0.1, 1.0)
    layer = central**2 / (2 * jnp.abs(lag))
    core = jnp.where(frame.still, core, jnp.minimum(core, jnp.maximum(2 * layer, _FINEST)))
    return Mesh(spot, contract.exercise_side(), core, reach(-1), reach(1))
