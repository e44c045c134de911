"""A weighted sum of prices, with its slopes in a model's free parameters and in the market.

The slopes are found in the model's own arrays, whose padded shapes seldom change, and a `Family`
carries them on to the free parameters.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.plan import PRICES, Routing
from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import ANYTHING, Input, Leaf, leaves, number
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import GENERAL, automatic
from jaxfd._methods.forward_equation import Layout, forward_prices
from jaxfd._methods.shared.dupire import Dupire
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import namespace
from jaxfd._numerics.minimise.jacobian import linearised
from jaxfd._runtime import plain
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import padded, padded_rows, trimmed
from jaxfd._runtime.programs import program
from jaxfd._runtime.selection import Selection
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import check_problem
from jaxfd._verbs.routing import routes_of

# So many options' slopes are added up at a time, since each may have a whole surface of them.
_MOST_AT_ONCE = 1024
# Slopes in every node of a curve are expensive, so a formula's usual chunk would be mostly waste.
_MOST_LANES = 128


class Slopes(NamedTuple):
    """A value, and its slopes in a model (or in the parameters of one) and in the market."""

    value: Any
    model: Any
    market: Any


class Family(Protocol):
    """Models as a function of free parameters `x` and of the market."""

    def model(self, x: Any, market: Market) -> Model: ...

    def moving(self) -> tuple[bool, ...]:
        """Which of a model's leaves depend on those."""

    def pulled_back(self, x: Any, market: Market, slopes: Slopes) -> Slopes:
        """From slopes in the model to slopes in `x`."""


class Fitted(NamedTuple):
    parameters: Parameters

    def model(self, x: Numbers, market: Market) -> Model:
        return self.parameters(x)

    def moving(self) -> tuple[bool, ...]:
        return tuple(len(free) > 0 for free in self.parameters.positions)

    def pulled_back(self, x: Numbers, market: Market, slopes: Slopes) -> Slopes:
        return slopes._replace(model=self.parameters.pulled_back(x, slopes.model))


def summed(*trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: sum(leaves), *trees)


def holding_dates(market: Market) -> Market:
    """Time steps lie on the ex-dates, so those are held still."""
    if market.dividends is None:
        return market
    return eqx.tree_at(lambda m: m.dividends.times, market, replace_fn=lax.stop_gradient)


def _backward(
    price: Callable[[Market, Model], Array],
    moving: tuple[bool, ...],
    market: Market,
    model: Model,
    weights: Array,
) -> Slopes:
    """The prices, and the slopes of their weighted sum: zero in a leaf that is not `moving`."""
    values, structure = jax.tree.flatten(model)

    def varied(own: dict[int, Array], market: Market) -> Array:
        changed = jax.tree.unflatten(structure, [own.get(k, x) for k, x in enumerate(values)])
        return price(holding_dates(market), changed)

    prices, pull = jax.vjp(varied, {k: x for k, x in enumerate(values) if moving[k]}, market)
    own, by_market = pull(jnp.reshape(weights, prices.shape))
    by_model = [own.get(k, jnp.zeros(jnp.shape(x))) for k, x in enumerate(values)]
    return Slopes(prices, jax.tree.unflatten(structure, by_model), by_market)


class _Pricing(NamedTuple):
    """Of some contracts, by a plan or by one forward solve."""

    contract: Any
    way: Routing | Layout

    def __call__(self, market: Market, model: Model) -> Array:
        if isinstance(self.way, Layout):
            return forward_prices(self.way, self.contract, market, model)
        return self.way.run(PRICES, self.contract, market, model)


_slopes = program("the slopes of the quotes' prices")(_backward)


@program("the slopes of each quote's price")
def _jacobian(pricing: _Pricing, parameters: Parameters, x: Numbers, market: Market) -> Array:
    return linearised(lambda x: (pricing(market, parameters(x)).ravel(), None), x)[1].T


class QuotePrices:
    """The prices of a fit's quotes, along one axis, as a function of its free parameters."""

    def __init__(
        self, contract: Any, market: Market, model: Model, family: Fitted, method: Method | None
    ):
        """A `method` of `Dupire` takes one forward solve."""
        self._family, self._market, self._method = family, market, method
        self._count = math.prod(contract.shape)
        forwards = isinstance(method, Dupire)
        rows = padded_rows(self._count)
        # A few quotes are not worth slowing by padding, and a batch of models cannot be padded.
        if forwards or not (market.shape or model.shape or len(rows) == len(padded_rows(1))):
            contract = Batch.of(contract).take(rows).inputs()
        way = (
            Layout(contract, market, model)
            if forwards
            else Routing.of(method, contract, market, model)
        )
        self._pricing = _Pricing(contract, way)

    @property
    def is_on_grid(self) -> bool:
        """Whether the pricing equation is solved backwards for any of them."""
        way = self._pricing.way
        return isinstance(way, Routing) and any(method.steps_in_time for method, _ in way.routes)

    def slopes(self, x: Numbers, weights: Numbers) -> Slopes:
        """Of their weighted sum, by one backward pass. The value is left out."""
        inputs = self._market, self._family.model(x, self._market)
        extra = math.prod(self._pricing.contract.shape) - self._count
        weights = namespace(weights).pad(weights, (0, extra))
        found = _slopes(
            self._pricing, self._family.moving(), *padded(inputs, self._method), weights
        )
        by_market, by_model = trimmed((found.market, found.model), inputs)
        return self._family.pulled_back(x, self._market, Slopes(None, by_model, by_market))

    def jacobian(self, x: Numbers) -> np.ndarray:
        """With a row for each price, by a forward pass for each parameter."""
        market = padded(self._market, self._method)
        return np.array(_jacobian(self._pricing, self._family.parameters, x, market)[: self._count])


class Holding(Input):
    quantity: Numbers = number(ANYTHING)
    row: Numbers = number(ANYTHING)


def _chunk_slopes(
    moving: tuple[bool, ...],
    method: Method,
    contract: Contract,
    market: Market,
    model: Model,
    holding: Holding,
) -> Slopes:
    """Each option's value and slopes. Those in an array that all share go to the first option."""
    # A short chunk is filled by starting it again, and the copies must not add to shared slopes.
    weights = holding.quantity * (jnp.cumsum(holding.row == holding.row[0]) == 1)
    found = _backward(
        lambda *inputs: method.price(contract, *inputs), moving, market, model, weights
    )

    def by_option(slope: Array, leaf: Leaf) -> Array:
        shared = leaf.axes is None
        return jnp.zeros((len(weights), *slope.shape)).at[0].set(slope) if shared else slope

    slopes, structure = jax.tree.flatten(found[1:])
    slopes = list(map(by_option, slopes, leaves((model, market))))
    return Slopes(weights * found.value, *jax.tree.unflatten(structure, slopes))


def book_slopes(
    contract: Contract,
    quantity: Numbers,
    market: Market,
    model: Model,
    moving: tuple[bool, ...],
    method: Method | None = None,
) -> Slopes:
    """The value of concrete positions, with its slopes in the model's `moving` leaves."""
    check_problem(contract, market, model)
    shape = np.broadcast_shapes(contract.shape, np.shape(quantity), market.shape, model.shape)
    rows = np.arange(math.prod(shape), dtype=float).reshape(shape)
    batch = Batch.of((contract, market, model, Holding(np.asarray(quantity), rows)))
    value, described = 0.0, leaves((model, market))
    totals = [np.zeros(np.shape(leaf.value)) for leaf in described]
    task = Task(
        _chunk_slopes, "the slopes of a book", (moving,), reverse_mode=True, most_lanes=_MOST_LANES
    )
    methods = automatic(contract, market, model, GENERAL) if method is None else (method,)
    for way, mask in routes_of(batch, methods) if batch.size else ():
        order = Selection.of(mask, way.effort(*batch.inputs()[:3])).rows
        for part in np.array_split(order, -(-len(order) // _MOST_AT_ONCE)):
            found = plain.run(task, way, batch, part)
            value += found.value.sum()
            for total, leaf, slopes in zip(
                totals, described, jax.tree.leaves(found[1:]), strict=True
            ):
                _add_up(total, leaf.batch_shape, slopes, part, shape)
    return Slopes(value, *jax.tree.unflatten(jax.tree.structure((model, market)), totals))


def _add_up(
    total: np.ndarray, own: tuple[int, ...], slopes: np.ndarray, rows: np.ndarray, shape: tuple
) -> None:
    """Add the `slopes` of some `rows` of a batch to those of a leaf with the batch shape `own`."""
    flat = total.reshape(math.prod(own), *total.shape[len(own) :])
    slopes = slopes[(slice(None), *map(slice, flat.shape[1:]))]
    if own:
        places = np.broadcast_to(np.arange(len(flat)).reshape(own), shape).ravel()
        np.add.at(flat, places[rows], slopes)
    else:
        flat += slopes.sum(0)
