"""How far a process takes the spot, which sizes every mesh."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfd._description.events import Events
from jaxfd._description.process import Asset, VarianceProcess
from jaxfd._markets.market import carry
from jaxfd._methods.finite_difference.outline import Discontinuity
from jaxfd._numerics import safe

SIDES = np.array([[-1.0], [1.0]])

MAX_REACH = 9
"""No mesh reaches more deviations than this."""

# In log spot:
FINEST = 1e-4  # on a narrower grid, rounding would swamp gamma;
WIDEST_CORE = 1.2  # however high the vol, a payoff bends on this scale,
FARTHEST = 13.0  # and is linear to a millionth this far past the strike.
INFINITY = 2 * FARTHEST  # A spot that gets this far has escaped.
# In deviations up to its date, nodes are nearly uniform within this of a jump in the value.
_JUMP_CORE = 7.5
HIGHEST = 250.0  # The square of a spot this far up is still a number.
# However much cash is paid, a still mesh reaches no lower than this share of the spot.
_LOWEST = 1e-3
# Between `FARTHEST` and `INFINITY`, a vol that grows by more than this is taken to grow as a power.
_POWER_GROWTH = 1.5


class Spread(NamedTuple):
    """How far an asset spreads the log of the spot, sampled along the forward's path."""

    asset: Asset
    times: Array
    lengths: Array
    forwards: Array

    @staticmethod
    def of(asset: Asset, knots: Array, forward: Callable[[Array], Array]) -> "Spread":
        lengths = knots[:-1] - knots[1:]
        times = knots[1:] + lengths * jnp.array([1, 3, 5, 7])[:, None, None] / 8
        return Spread(asset, times, lengths, forward(times))

    def deviation(self, offset: Array, weight: Array | float = 1.0) -> Array:
        """The deviation at expiry, at the vols met `offset` from the forward in log spot."""
        spots = self.forwards * jnp.exp(offset)[..., None, None, :]
        squares = (weight * self.asset.local_vol(spots, self.times)) ** 2
        # Far enough out a vol may overflow, and an unused interval must still add nothing.
        variances = jnp.where(self.lengths > 0, squares * self.lengths, 0.0)
        variance = jnp.sum(jnp.broadcast_to(variances, spots.shape), axis=(-3, -2)) / 4
        if (jumps := self.asset.jumps) is not None:
            life = self.lengths.sum(0)
            variance += life * jumps.felt_variance(life)
        return jnp.maximum(jnp.sqrt(variance), FINEST)

    def walk(self, direction: Array) -> Array:
        """How far each number of deviations from 1 to `MAX_REACH` takes the spot."""
        if (jumps := self.asset.jumps) is None:
            return self._diffused(direction)
        deviations = np.arange(1, MAX_REACH + 1)[:, None, None]
        leaps = jumps.reach(self.lengths.sum(0), direction, deviations)
        return jnp.minimum(jnp.hypot(self._diffused(direction), leaps), INFINITY)

    def _diffused(self, direction: Array) -> Array:
        central = self.deviation(jnp.zeros_like(self.lengths[0]))
        if self.asset.constant_vol:
            return jnp.arange(1, MAX_REACH + 1)[:, None, None] * (central + 0 * direction)

        def stride(walked: tuple[Array, Array], _: None) -> tuple[tuple, Array]:
            # A fat tail speeds the spot up, so each stride is sized at where the last would end.
            distance, last = walked
            ahead = jnp.minimum(distance + last, 2 * INFINITY)
            size = jnp.clip(self.deviation(direction * ahead), central, 4 * last)
            distance = jnp.minimum(distance + size, INFINITY)
            return (distance, size), distance

        return lax.scan(stride, (0 * direction, central + 0 * direction), length=MAX_REACH)[1]

    def escapes(self) -> Array | None:
        """Whether a vol that grows as a power of the spot can carry it to infinity in time.

        Such paths are vanishingly few but hold a share of the forward, which no payoff gets.
        """
        if not self.asset.may_escape:
            return None
        up = jnp.ones_like(self.lengths[:1])
        near, far = self.deviation(jnp.concatenate([FARTHEST * up, INFINITY * up]))
        grows = far > _POWER_GROWTH * near
        if self.asset.factor is not None:
            grows = self.asset.factor._lets_spot_escape()
        return grows & (self.walk(up)[-1, 0] >= FARTHEST)


def reach_of_the_asset(deviation: Array) -> Array:
    """How far up, in its log, the paths go that hold all but a trace of the spot's own value.

    A mesh with a drift must reach that far, since its top end leaves out a drift that points
    beyond it. The paths are few, but at a high vol they are all that a call is worth.
    """
    return jnp.minimum(deviation**2 / 2 + 4.5 * deviation, HIGHEST)


def core_for_jump(asset: Asset, jump: Discontinuity) -> Array:
    """The widest core of a mesh that resolves a jump in the value, however soon it comes.

    The nodes need crowd only if it is near.
    """
    spread = _JUMP_CORE * asset.local_vol(asset.market.spot, jump.time / 2) * jnp.sqrt(jump.time)
    return jnp.maximum(jnp.maximum(spread, 2 * jump.distance), FINEST)


class Extent(NamedTuple):
    """Where the spot may go over a whole life, in its log relative to today's.

    Attributes:
        drifts: The least and most that the forward moves.
        cash: The dividends, as a share of the spot.
        width: How many times farther than its vol says the spot is taken to go.
    """

    spread: Spread
    drifts: Float[Array, "2 lanes"]
    cash: Array
    width: float

    @staticmethod
    def of(asset: Asset, events: Events, knots: Array, width: float) -> "Extent":
        market = asset.market
        spread = Spread.of(asset, knots, lambda times: market.spot * jnp.exp(carry(market, times)))
        drifts = carry(market, jnp.linspace(0.0, 1.0, 9)[:, None] * knots[0])
        cash = events.dividends.sum(0) / market.spot
        fallen = 0.0 if events.fractions is None else jnp.log1p(-events.fractions).sum(0)
        return Extent(spread, jnp.stack([drifts.min(0) + fallen, drifts.max(0)]), cash, width)

    def _walked(self, deviations: int) -> Float[Array, "2 lanes"]:
        """How far down and up so many deviations take the spot."""
        walked = self.spread.walk(SIDES + 0 * self.cash)[deviations - 1]
        return self.width * jnp.minimum(walked, FARTHEST)

    def fatness(self, deviations: int) -> Array:
        """How many times farther so many deviations reach than under the vol at the forward."""
        usual = self.width * deviations * self.spread.deviation(0 * self.cash)
        return jnp.maximum(self._walked(deviations).mean(0) / usual, 1.0)

    def within(self, deviations: int) -> Float[Array, "2 lanes"]:
        """The lowest and highest, within so many deviations."""
        free = jnp.exp(SIDES * self._walked(deviations) + self.drifts)
        return jnp.log(jnp.maximum(free - (SIDES < 0) * self.cash, _LOWEST * free))


class Guide(NamedTuple):
    """A local vol that spreads the spot about as a stochastic one does, for a mesh to follow.

    A dispersed variance spends most of its time below its mean, which sharpens the density's peak,
    and grows in step with the distance in each tail.
    """

    asset: Asset
    variance: VarianceProcess
    correlation: Array
    life: Array

    def local_vol(self, spot: Array, time: Array) -> Array:
        asset, variance, today = self.asset, self.variance, self.asset.market.spot
        distance = jnp.log(spot / today) - carry(asset.market, time)
        peak = variance.mean / (1 + 0.25 * variance.dispersion(self.life))
        slope = 0.65 * variance.vol_of_vol / (1 + variance.reversion * self.life / 3)
        tail = slope * (jnp.abs(distance) + self.correlation * distance)
        tail += (variance.growth * distance) ** 2
        here, there = asset.local_vol(today, time), asset.local_vol(spot, time)
        return jnp.sqrt(peak + tail) * jnp.where(here > 0, safe.divide(there, here), 1.0)


def guide_of(asset: Asset, life: Array) -> Asset:
    """The asset with a `local_vol` that tells how far it spreads, and with no derivatives."""
    asset, life = lax.stop_gradient((asset, life))
    if (factor := asset.factor) is None:
        return asset
    variance = factor.variance_process(asset.market.spot, life)
    guide = Guide(asset, variance, factor.factor_correlation(), life)
    return asset._with(vol=guide, constant_vol=False)
