"""A model's residuals from the forward equation."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfd._calibration.objective import Objective
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market, forward, interest
from jaxfd._methods.forward_equation import Layout, forward_prices
from jaxfd._numerics import black_inverse
from jaxfd._numerics.arithmetic import custom_jvp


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
    """

    exact: Objective
    layout: Layout
    offset: Numbers

    @staticmethod
    def of(exact: Objective) -> "ForwardObjective":
        layout = Layout(exact.quotes.contract, exact.market, exact.parameters.start)  # type: ignore[arg-type]
        return ForwardObjective(exact, layout, exact.offset)

    @property
    def size(self) -> Numbers:
        return self.exact.size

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
