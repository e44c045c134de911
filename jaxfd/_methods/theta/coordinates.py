"""The variables in which the pricing equation is discretised.

Each gives uniform nodes in some `x`, and an unknown `u = V / factor` that solves
`u_t + sigma^2 u_xx / 2 + drift u_x - decay u = 0`, with `x` measured relative to the spot.
"""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._markets.market import Market, carry, interest
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.grids import Field, gaps
from jaxfd._pde.operators.three_point import Spacing

# A default grid ends this many deviations past both the spot and the strike; a payoff of unknown
# shape may bend anywhere, and gets more.
_REACH, _BLIND_REACH = 4.0, 5.5
_LEAST_DEVIATION = 1e-3
# At a high vol that reach leaves a grid in the spot with no nodes where they matter.
_FEWEST_CELLS = 4

# In deviations over the life. The heat unknown grows as the exponential of half this squared, and
# so does any error in it.
_MOST_HEAT_DRIFT = 3.0
_LARGEST_EXPONENT = 300.0


def centre_of(contract: Contract, market: Market) -> Array:
    """The strike, or the spot for a payoff without one."""
    level = shape_of(contract).level()
    return market.spot if level is None else level


def _reach(contract: Contract, market: Market, model: Model) -> Array:
    """How far a default grid extends, in log spot."""
    expiry = contract.expiry
    times = jnp.array([1, 3, 5, 7])[:, None] / 8 * expiry

    def deviation(offset: Array) -> Array:
        variances = model.local_vol(market.spot * jnp.exp(offset), times) ** 2 + 0 * times
        return jnp.sqrt(variances.mean(0) * expiry)

    central = deviation(jnp.zeros_like(expiry))
    wing = jnp.clip(jnp.maximum(deviation(2 * central), deviation(-2 * central)), max=2 * central)
    spread = jnp.maximum(jnp.maximum(wing, central), _LEAST_DEVIATION)
    deviations = _BLIND_REACH if shape_of(contract).level() is None else _REACH
    return deviations * spread + jnp.abs(carry(market, expiry))


class Spot(eqx.Module):
    """The spot itself, from zero to `s_max`."""

    contract: Contract
    market: Market
    model: Model

    complaint: ClassVar[str] = (
        f"the default s_max leaves under {_FEWEST_CELLS} intervals below the spot and the strike. "
        "State s_max, take more nodes, or use coordinates='log' or FiniteDifference()"
    )

    def nodes(self, intervals: int, s_max: float | None) -> Field:
        """Rising spots, held still when derivatives are taken."""
        shares = jnp.linspace(0.0, 1.0, intervals + 1)[:, None]
        fixed = lax.stop_gradient(self)
        centre = centre_of(fixed.contract, fixed.market)
        if s_max is not None:
            return fixed._spread(shares, centre, lax.stop_gradient(jnp.full_like(centre, s_max)))
        reach = _reach(fixed.contract, fixed.market, fixed.model)
        return fixed._spread(shares, centre, fixed._farthest(centre) * jnp.exp(reach))

    def _farthest(self, centre: Array) -> Array:
        """The least `s_max` whose grid holds the spot and the centre."""
        return jnp.maximum(self.market.spot, centre)

    def _spread(self, shares: Array, centre: Array, top: Array) -> Field:
        return shares * top

    def _gaps(self, spots: Field) -> tuple[Field, Field]:
        behind, ahead = gaps(spots)
        return safe.divide(behind, spots), safe.divide(ahead, spots)

    def spacing(self, spots: Field, fixed: Array) -> Spacing:
        """Central differences, with no weights in the rows `fixed`. An end repeats its one gap."""
        behind, ahead = self._gaps(spots)
        behind, ahead = jnp.where(behind == 0, ahead, behind), jnp.where(ahead == 0, behind, ahead)
        scale = jnp.where(fixed, 0.0, safe.divide(1.0, behind * ahead * (behind + ahead)))
        return Spacing(behind, ahead, scale * ahead, scale * behind)

    def terms(self, variance: Array, rate: Array, dividend_yield: Array) -> tuple[Array, Array]:
        """The drift and the decay. All five are integrated over a step."""
        return rate - dividend_yield, rate

    def factor(self, spots: Array, time: Array) -> Array:
        """The value per unit of the unknown."""
        return jnp.ones(())

    def usable(self, intervals: int, s_max: float | None) -> Array:
        """For which options these coordinates make sense. The others get `complaint`."""
        spots = self.nodes(intervals, s_max)
        if s_max is not None:
            return jnp.ones(spots.shape[1:], bool)
        return self._farthest(centre_of(self.contract, self.market)) >= spots[_FEWEST_CELLS]


class Log(Spot):
    """The log of the spot, as far below the centre as `s_max` is above it."""

    def _farthest(self, centre: Array) -> Array:
        return jnp.maximum(self.market.spot, centre**2 / self.market.spot)

    def _spread(self, shares: Array, centre: Array, top: Array) -> Field:
        return centre * (top / centre) ** (2 * shares - 1)

    def _gaps(self, spots: Field) -> tuple[Field, Field]:
        return gaps(jnp.log(spots))

    def terms(self, variance: Array, rate: Array, dividend_yield: Array) -> tuple[Array, Array]:
        return rate - dividend_yield - variance / 2, rate

    def usable(self, intervals: int, s_max: float | None) -> Array:
        return jnp.ones(self.market.spot.shape, bool)


class Heat(Log):
    """As `Log`, with the exponential factor that removes a constant drift and decay.

    Rescaling time to `sigma^2 (T - t) / 2` changes no step, so time stays in years.
    """

    complaint: ClassVar[str] = (
        "its vol is too low for heat coordinates, which need a drift of under "
        f"{_MOST_HEAT_DRIFT:g} deviations over the life and a factor that fits in a float at "
        "s_max. Use coordinates='log', or FiniteDifference()"
    )

    def _tilt(self) -> tuple[Array, Array, Array]:
        """The factor's power of the spot, the variance, and whether the drift is moderate."""
        year = jnp.ones_like(self.market.spot)
        variance = self.model.local_vol(self.market.spot, year) ** 2
        drift = carry(self.market, year) - variance / 2
        moderate = drift**2 * self.contract.expiry < _MOST_HEAT_DRIFT**2 * variance
        return safe.divide(-drift, jnp.where(moderate, variance, 0.0)), variance, moderate

    def terms(self, variance: Array, rate: Array, dividend_yield: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(rate), jnp.zeros_like(rate)

    def _exponent(self, spots: Array) -> Array:
        centre = lax.stop_gradient(centre_of(self.contract, self.market))
        return self._tilt()[0] * jnp.log(spots / centre)

    def factor(self, spots: Array, time: Array) -> Array:
        power, variance, _ = self._tilt()
        life = self.contract.expiry - time
        exponent = jnp.clip(self._exponent(spots), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        decay = interest(self.market, life) + power**2 * variance * life / 2
        return jnp.exp(exponent) * jnp.exp(-decay)

    def usable(self, intervals: int, s_max: float | None) -> Array:
        spots = self.nodes(intervals, s_max)
        fits = self._tilt()[2] & (jnp.abs(self._exponent(spots)) < _LARGEST_EXPONENT).all(0)
        return fits | (self.contract.expiry <= 0)


COORDINATES = {"spot": Spot, "log": Log, "heat": Heat}
