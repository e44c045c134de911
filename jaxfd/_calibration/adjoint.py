"""A weighted sum of prices, with its slopes in a model's free parameters and in the market."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.plan import PRICES, Plan
from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.forward_equation import Layout, forward_prices
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.minimise.jacobian import linearised
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.programs import program

Family = Callable[[Any, Market], Model]
"""A pytree that gives a model from its free parameters and the market."""


class Fitted(eqx.Module):
    parameters: Parameters

    def __call__(self, x: Numbers, market: Market) -> Model:
        return self.parameters(x)


class Flat(eqx.Module):
    def __call__(self, vols: Numbers, market: Market) -> Model:
        return BlackScholes(vols)


class Slopes(NamedTuple):
    value: Any
    x: Any
    market: Any


def summed(*trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: sum(leaves), *trees)


class Prices(eqx.Module):
    """Of some contracts, under a family of models: by a plan, or by one forward solve."""

    contract: Any
    family: Family
    way: Plan | Layout

    @staticmethod
    def of(
        contract: Contract,
        family: Family,
        model: Model,
        market: Market,
        method: Method | None = None,
    ) -> "Prices":
        return Prices(contract, family, Plan.of(method, contract, market, model))

    def __call__(self, x: Numbers, market: Market) -> Array:
        if market.dividends is not None:
            # Time steps lie on the ex-dates, so those are held still.
            market = eqx.tree_at(lambda m: m.dividends.times, market, replace_fn=lax.stop_gradient)
        inputs = self.contract, market, self.family(x, market)
        if isinstance(self.way, Layout):
            return forward_prices(self.way, *inputs)
        return self.way.run(PRICES, *inputs)

    def slopes(self, x: Numbers, market: Market, weights: Numbers) -> Slopes:
        """By one backward pass."""
        return _slopes(self, x, market, weights)

    def jacobian(self, x: Numbers, market: Market) -> Numbers:
        """With a row for each price, by a forward pass for each parameter."""
        return _jacobian(self, x, market)


@program("the slopes of a sum of prices")
def _slopes(prices: Prices, x: Numbers, market: Market, weights: Numbers) -> Slopes:
    values, pull = jax.vjp(prices, x, market)
    return Slopes(values, *pull(jnp.reshape(weights, values.shape)))


@program("the slopes of each quote's price")
def _jacobian(prices: Prices, x: Numbers, market: Market) -> Array:
    return linearised(lambda x: (prices(x, market).ravel(), None), x)[1].T


def book_slopes(
    contract: Contract,
    quantity: Numbers,
    family: Family,
    x: Any,
    model: Model,
    market: Market,
    method: Method | None,
) -> Slopes:
    """The value of positions under `model`, which is the family's at `x`, with a part to a core."""
    shape = np.broadcast_shapes(contract.shape, np.shape(quantity), market.shape, model.shape)
    quantity, count = np.broadcast_to(quantity, shape).ravel(), int(np.prod(shape))
    if count == 0:
        return jax.tree.map(np.zeros_like, Slopes(0.0, x, market))
    whole = Batch.of((contract, Flat()(np.zeros(shape), market))).inputs()[0]
    if market.shape or model.shape:
        parts = [np.arange(count).reshape(shape)]
    else:
        # Neighbours often cost alike, so they are dealt out in turn.
        cores = min(threads.cores(), count)
        parts = list(np.arange(-(-count // cores) * cores).reshape(-1, cores).T)

    def of_part(rows: np.ndarray) -> Slopes:
        weights, prices = quantity[rows % count] * (rows < count), of(whole[rows % count])
        found = prices.slopes(x, market, weights)
        return found._replace(value=np.sum(weights * found.value))

    of = functools.partial(Prices.of, family=family, model=model, market=market, method=method)
    return summed(*threads.mapped(of_part, parts, len(parts)))
