"""A model's residuals from the forward equation, and a spline surface's Jacobian."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._calibration.objective import Objective
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import Numbers
from jaxfd._markets.market import Market, interest
from jaxfd._methods.forward_equation import Layout, forward_prices, prices_on
from jaxfd._methods.limits import forward
from jaxfd._models.base import Model
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics import black_inverse
from jaxfd._numerics.arithmetic import custom_jvp
from jaxfd._numerics.derivatives import with_slope
from jaxfd._numerics.interpolation import spline_weights

_BUMP, _LANES = 1e-6, 128


class _Bumped(Model):
    """A surface in one lane for each of its control values `bumped`, with that value raised."""

    surface: SplineLocalVol
    bumped: Array

    def local_vol(self, spot: Array, time: Array) -> Array:
        surface, count = self.surface, self.surface.vols.shape[1]
        period = surface.period(time)
        # The barrier keeps XLA from working these out again in every lane.
        vol, terms = lax.optimization_barrier(
            (surface.local_vol(spot, time), spline_weights(surface.position(spot, period), count))
        )
        own = self.bumped - period * count
        return vol * (
            1 + _BUMP * sum(jnp.where(knot == own, weight, 0.0) for knot, weight in terms)
        )


@custom_jvp
def _black_deviation(distance: Array, scaled: Array) -> Array:
    return black_inverse.inverse(distance, scaled)[0]


@_black_deviation.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    deviation, log_slope = black_inverse.inverse(*primals)
    return deviation, tangents[1] * jnp.exp(-log_slope)


class ForwardObjective(eqx.Module):
    """An `Objective` in which each quote's value is a European's plus a fixed offset.

    Attributes:
        exact: The objective it stands in for, with its quotes along one axis.
        offset: What early exercise adds, in the quotes' units.
        penalty_slopes: The Jacobian of the penalty at the start; a spline's never changes.
    """

    exact: Objective
    layout: Layout
    offset: Numbers
    penalty_slopes: Array

    @staticmethod
    def of(exact: Objective, offset: Numbers) -> "ForwardObjective":
        layout = Layout(exact.quotes.contract, exact.market, exact.parameters.start)  # type: ignore[arg-type]
        return ForwardObjective(
            exact, layout, offset, _penalty_slopes(exact, exact.parameters.vector())
        )

    @property
    def _options(self) -> tuple[Vanilla, Market]:
        assert isinstance(self.exact.quotes.contract, Vanilla)
        return self.exact.quotes.contract, self.exact.market

    def _values(self, prices: Array) -> Array:
        if self.exact.quotes.vol is None:
            return prices + self.offset
        contract, market = self._options
        level, strike = forward(market, contract.expiry), contract.strike
        time_value = prices * jnp.exp(interest(market, contract.expiry)) - contract.payoff(level)
        # Far from the fit a time value can be lost in rounding, and a floor keeps its vol finite.
        time_value = jnp.clip(time_value, 1e-13 * level, 0.999 * jnp.minimum(level, strike))
        scaled = time_value / jnp.sqrt(level * strike)
        deviation = _black_deviation(jnp.abs(jnp.log(level / strike)), scaled)
        return deviation / jnp.sqrt(contract.expiry) + self.offset

    def __call__(self, x: Array) -> tuple[Array, Array]:
        model = self.exact.parameters(x)
        values = self._values(forward_prices(self.layout, *self._options, model))
        parts = self.exact.misses(values), model.penalty()
        return jnp.concatenate([jnp.ravel(part) for part in parts]), values

    def loss(self, x: Array) -> tuple[Array, Array]:
        residuals, values = self(x)
        return residuals @ residuals / self.exact.size, values

    def bumped(self, x: Array) -> tuple[Array, Array, Array]:
        """A spline surface's residuals, their transposed Jacobian, and its values.

        A step needs only a rough Jacobian, so it comes from bumps, side by side on a coarse grid.
        """
        model = self.exact.parameters(x)
        prices = forward_prices(self.layout, *self._options, model)
        misses, per_price = with_slope(lambda p: self.exact.misses(self._values(p)), prices)

        def bumps(bumped: Array) -> Array:
            lanes = _Bumped(model, jnp.append(bumped, -1))
            found = prices_on(self.layout, *self._options, lanes, 4, len(bumped) + 1)
            return (found[:, :-1] - found[:, -1:]).T / _BUMP

        free = jnp.concatenate(self.exact.parameters.positions)
        groups = -(-len(free) // (_LANES - 1))
        size = 8 * -(-(len(free) // groups + 2) // 8) - 1
        slopes = lax.map(bumps, jnp.resize(free, (groups, size))).reshape(-1, len(prices))
        slopes = jnp.concatenate([slopes[: len(free)] * per_price, self.penalty_slopes], axis=1)
        return jnp.concatenate([misses, model.penalty()]), slopes, self._values(prices)


@eqx.filter_jit
def _penalty_slopes(exact: Objective, x: Numbers) -> Array:
    return jax.jacfwd(lambda x: exact.parameters(x).penalty())(x).T
