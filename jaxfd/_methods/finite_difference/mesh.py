"""Where each option's nodes go."""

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


def mesh_of(
    contract: Contract,
    model: Model,
    frame: Frame,
    events: Events,
    knots: Array,
    paid: Array,
    intervals: int,
) -> Field:
    """Nodes centred on today's spot, starting from the side where exercise lies.

    They are sized to each option's diffusion, and held still when derivatives are taken.
    """
    contract, model, frame, events, knots, paid = lax.stop_gradient(
        (contract, model, frame, events, knots, paid)
    )
    spot, expiry = frame.market.spot, contract.expiry
    lengths = knots[:-1] - knots[1:]
    times = knots[1:] + lengths * jnp.array([1, 3, 5, 7])[:, None, None] / 8
    remaining = jnp.maximum(1 - paid / spot, 0.05)
    forwards = spot * remaining * frame.growth(times)

    def deviation(offset: Array, weight: Array | float = 1.0) -> Array:
        spots = forwards * jnp.exp(offset)[..., None, None, :]
        variances = (weight * model.local_vol(spots, times)) ** 2 * lengths
        variance = jnp.sum(jnp.broadcast_to(variances, spots.shape), axis=(-3, -2)) / 4
        return jnp.maximum(jnp.sqrt(variance), _FINEST)

    centre = jnp.zeros_like(spot)
    central, lag = deviation(centre), frame.lag(expiry)
    level = contract.level()
    strike = 0.0 if level is None else jnp.log((level / frame.growth(expiry) + paid[0]) / spot)

    def reach(direction: Array) -> Array:
        wing = jnp.clip(deviation(direction * 2.5 * central), central, 3 * central)
        ahead, drift = jnp.maximum(direction * strike, 0.0), jnp.maximum(direction * lag, 0.0)
        # A payoff of unknown shape may grow fast, or bend anywhere.
        least = (_REACH if level is not None else _REACH + 1.5) * wing
        wanted = jnp.clip(ahead + _PAST_STRIKE * wing, least + drift, _MAX_REACH * wing + drift)
        return jnp.minimum(wanted, _FARTHEST + ahead + drift)

    # Dividends leave less of the spot to diffuse.
    core = _CORE * deviation(centre, remaining)
    # Exercise at an event soon after today leaves a kink with little time to spread.
    kinks = events.exercise | (contract.is_american & (events.dividends > 0))
    soonest = jnp.min(jnp.where(kinks, events.times, expiry), axis=0, initial=jnp.inf)
    core = jnp.minimum(core * jnp.clip(3 * jnp.sqrt(soonest / expiry), 0.1, 1.0), _WIDEST_CORE)
    layer = central**2 / (2 * jnp.abs(lag))
    core = jnp.where(frame.still, core, jnp.minimum(core, jnp.maximum(2 * layer, _FINEST)))
    side = contract.exercise_side()
    nodes = spot * jnp.exp(-side * sinh_grid(intervals, core, *reach(jnp.stack([side, -side]))))
    return lax.stop_gradient(nodes)
