"""The residuals of a model against quotes, as a function of its free parameters."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.plan import PRICES, Routing
from jaxfd._calibration.quotes import Quotes
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import batch_shape, leaves
from jaxfd._markets.market import Market, dividend_count, forward
from jaxfd._methods.base import Method
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._runtime.programs import program
from jaxfd._runtime.work import Task
from jaxfd._verbs.implied_vol.invert import Search, invert
from jaxfd._verbs.implied_vol.status import OK
from jaxfd._verbs.implied_vol.verb import implied_vol
from jaxfd._verbs.price import price


def _time_value(
    method: Method, contract: Vanilla, market: Market, model: Model, _: Quotes
) -> tuple[Array, Array, Array]:
    """The side to invert, its price, and a rough vol for a price that turns out to have none."""
    # A European call and put share a vol, and the one out of the money keeps all its digits.
    expiry, strike = contract.expiry, contract.strike
    outside = jnp.where(strike >= forward(market, expiry), 1.0, -1.0)
    parity = contract.is_european & (dividend_count(market, expiry) == 0)
    sign = jnp.where(parity, outside, contract.sign)
    value = method.price(eqx.tree_at(lambda c: c.sign, contract, sign), market, model)
    rough = model.local_vol(jnp.sqrt(market.spot * strike), expiry / 2)
    return sign, value, jnp.broadcast_to(rough, value.shape)


def _vol(
    method: Method, contract: Vanilla, market: Market, _: Model, priced: Quotes
) -> tuple[Array, Array]:
    assert priced.price is not None
    return invert(method, Search(), contract, market, priced.price)


_TIME_VALUES, _VOLS = Task(_time_value, "time values"), Task(_vol, "implied vols")


class Objective(eqx.Module):
    """`x -> (residuals, the model's value for each quote)`, with all its data as leaves."""

    parameters: Parameters
    quotes: Quotes
    market: Market
    robust: Numbers | None
    penalty: Callable[[Model], Array] | None
    pricing: Routing
    inversion: Routing | None
    offset: Numbers
    """What is added to the model's values."""
    size: Numbers
    """The loss of a model that prices everything at zero, or one if that is zero."""

    def __init__(
        self,
        parameters: Parameters,
        quotes: Quotes,
        market: Market,
        method: Method | None,
        robust: Numbers | None,
        penalty: Callable[[Model], Array] | None,
    ):
        contract, model = quotes.contract, parameters.start
        shape = batch_shape(leaves((quotes, market, model)))
        if not np.broadcast_to(quotes.weights, shape).any():
            raise ValueError("there is nothing to fit to: no quote has a positive weight")
        self.parameters, self.quotes, self.market, self.penalty = (
            parameters,
            quotes,
            market,
            penalty,
        )
        self.robust = None if robust is None else np.asarray(robust, float)
        self.offset = np.zeros(shape)
        self.pricing = Routing.of(method, contract, market, model, quotes)
        self.inversion = None
        if quotes.vol is not None and type(model) is not BlackScholes:
            flat = BlackScholes(np.broadcast_to(quotes.vol, shape))
            self.inversion = Routing.of(None, contract, market, flat)
        squares = np.asarray(quotes.weights) * np.asarray(quotes.target) ** 2
        self.size = np.asarray(np.broadcast_to(squares, shape).sum() or 1.0)

    def _values(self, model: Model) -> tuple[Array, Array]:
        """The model's prices or vols, and which of them are real and not stand-ins."""
        quotes, market = self.quotes, self.market
        inputs = quotes.contract, market, model, quotes
        if quotes.vol is None:
            prices = self.pricing.run(PRICES, *inputs)
            return prices, jnp.isfinite(prices)
        if self.inversion is None:
            assert isinstance(model, BlackScholes)
            vols = jnp.broadcast_to(model.vol, batch_shape(leaves(inputs)))
            return vols, jnp.isfinite(vols)
        sign, prices, rough = self.pricing.run(_TIME_VALUES, *inputs)
        contract = eqx.tree_at(lambda c: c.sign, quotes.contract, sign)
        priced = Quotes(contract, price=prices)
        vols, status = self.inversion.run(_VOLS, contract, market, BlackScholes(0.2), priced)
        # Far from the fit, a price can underflow or sit at its exercise value, and have no vol.
        # The local vol then stands in, so that the quote still pulls the right way.
        vols = jnp.where(status == OK, vols, rough)
        return jnp.where(jnp.isfinite(prices), vols, jnp.nan), status == OK

    def exact_values(self, x: Numbers, method: Method | None = None) -> np.ndarray:
        """The model's prices or vols by plain calls, which use every core."""
        contract = self.quotes.contract
        prices = price(contract, self.market, self.parameters(x), method=method)
        if self.quotes.vol is not None:
            assert isinstance(contract, Vanilla)
            prices = implied_vol(prices, contract, self.market).vol
        return np.broadcast_to(
            prices, np.broadcast_shapes(prices.shape, np.shape(self.quotes.target))
        )

    def misses(self, values: Array) -> Array:
        """The weighted errors of the model's `values`, whose squares the loss adds up."""
        errors, weights = self.quotes.errors(values), self.quotes.weights
        if self.robust is not None:
            # Its square is the pseudo-Huber loss, 2 c^2 (sqrt(1 + (e/c)^2) - 1).
            errors *= jnp.sqrt(2 / (1 + jnp.sqrt(1 + (errors / self.robust) ** 2)))
        return jnp.where(weights > 0, jnp.sqrt(weights) * errors, 0.0)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return _evaluate(self, x)


@program("a fit's values")
def _evaluate(objective: Objective, x: Array) -> tuple[Array, Array]:
    model = objective.parameters(x)
    values, real = objective._values(model)
    values += objective.offset
    parts = [objective.misses(values), model.penalty()]
    if objective.penalty is not None:
        parts.append(objective.penalty(model))
    residuals = jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(parts)])
    return residuals, jnp.where(real, values, jnp.nan)
