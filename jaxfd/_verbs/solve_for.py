"""The value of one term that gives a price, such as a note's par coupon."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers, first_failure
from jaxfd._inputs.fields import FINITE, Leaf, batch_shape, leaves
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import namespace, under_trace
from jaxfd._numerics.secant import SecantSearch
from jaxfd._verbs.checks import check_problem
from jaxfd._verbs.doubts import warn
from jaxfd._verbs.price import checked_price, unchecked_price

# The search ends when the price is met to this share of itself, or to this share of its error.
_ROUNDING, _SHARE_OF_ERROR = 1e-11, 1e-3
# Where a price jumps past its target, it must come within this share of it, or within its error.
_NEAR = 1e-6


class _Term(NamedTuple):
    """One number for each option: a leaf of the inputs, or every correlation of a matrix."""

    place: int
    leaf: Leaf

    @staticmethod
    def named(name: str, inputs: tuple[Contract, Market, Model]) -> "_Term":
        """The contract's, or else the market's, or else the model's."""
        start, known = 0, list[str]()
        dated = inputs[0].observations() is not None
        for described in map(leaves, inputs):
            terms = [_Term(start + k, leaf) for k, leaf in enumerate(described)]
            terms = [x for x in terms if x._is_one_number and not (dated and x._name == "expiry")]
            if len(found := [x for x in terms if x._name == name]) > 1:
                raise ValueError(f"there are {len(found)} terms called {name!r}, and one price")
            if found:
                return found[0]
            start, known = start + len(described), known + [x._name for x in terms]
        raise ValueError(
            f"there is no term {name!r:.60} that has one number for each option: give it a value "
            f"to start from, or solve for one of {', '.join(dict.fromkeys(known))}"
        )

    @property
    def _name(self) -> str:
        return self.leaf.name.rpartition(".")[2]

    @property
    def _assets(self) -> int:
        """How many it correlates."""
        return np.shape(self.leaf.value)[-1] * (self.leaf.axes == 2) if self.leaf.axes else 0

    @property
    def _is_one_number(self) -> bool:
        return (self.leaf.axes == 0 and not self.leaf.rule.coded) or self._assets > 1

    def start(self) -> Numbers:
        """An infinite level stands for none, and is no place to start."""
        value = self.leaf.value[..., 0, 1] if self._assets else self.leaf.value
        return namespace(value).where(abs(value) < np.inf, value, 1.0)

    def bounds(self) -> tuple[float, float]:
        if self._assets:
            return -1 / (self._assets - 1), 1.0
        rule = self.leaf.rule
        return rule.bounds or (-math.inf if rule.holds(np.array(-1.0)) else 0.0, math.inf)

    def set(self, inputs: tuple, value: Numbers) -> tuple[Contract, Market, Model]:
        values, structure = jax.tree.flatten(inputs)
        if self._assets:
            value = namespace(value).where(np.eye(self._assets) > 0, 1.0, value[..., None, None])
        return jax.tree.unflatten(
            structure, [*values[: self.place], value, *values[self.place + 1 :]]
        )


def _traced(miss: Callable[[Array], Array], start: Array, bounds: Any, target: Numbers) -> Array:
    """Its derivatives come from the condition that the price stays met."""

    def solve(miss: Callable[[Array], Array], start: Array) -> Array:
        def step(search: SecantSearch) -> SecantSearch:
            return search.after(miss(search.trial), _ROUNDING * jnp.abs(target), bounds)

        found = lax.while_loop(lambda x: x.goes_on.any(), step, SecantSearch.of(start))
        return jnp.where(jnp.abs(found.miss) <= _NEAR * jnp.abs(target) + 1e-9, found.best, jnp.nan)

    return lax.custom_root(miss, start, solve, lambda slope, y: y / slope(jnp.ones_like(y)))


@standard_arithmetic
def solve_for(
    name: str,
    contract: Contract,
    market: Market,
    model: Model,
    *,
    price: NumberLike = 1.0,
    method: Method | None = None,
) -> Array:
    """The value of one term at which each option has a given price.

    The search starts from the term's present value, and finds a solution near that if there are
    several. A simulation meets the same paths at every trial.

    Args:
        name: A field with one number for each option, such as `"coupon"`, `"knock_in"` or
            `"strike"`. It is the contract's, or else the market's, or else the model's.
            `"correlation"` gives all the pairs of a `Correlated` the same one.
        price: The price to meet. By default a note is at par.
        method: As for `price`.

    Raises:
        ValueError: If no value gives the price. Under tracing, that option's is NaN.

    Warns:
        AccuracyWarning: As `price` does, at the solution.
    """
    check_problem(contract, market, model, quantos=True)
    inputs, target = (contract, market, model), Leaf("price", as_numbers("price", price), FINITE, 0)
    target.check()
    term, shape = _Term.named(name, inputs), batch_shape([*leaves(inputs), target])
    start = term.start() + np.zeros(shape)
    if under_trace(inputs, target.value, method):

        def miss(value: Array) -> Array:
            return unchecked_price(*term.set(inputs, value), method) - target.value

        return _traced(
            miss, lax.stop_gradient(start), term.bounds(), lax.stop_gradient(target.value)
        )

    search, wanted, error = SecantSearch.of(np.asarray(start)), np.asarray(target.value), 0.0
    checked = None
    while search.goes_on.any():
        prices, checked = checked_price(*term.set(inputs, np.asarray(search.trial)), method)
        error = 0.0 if checked is None else np.nan_to_num(checked.error)
        enough = _ROUNDING * abs(wanted) + _SHARE_OF_ERROR * error
        search = search.after(np.asarray(prices) - wanted, enough, term.bounds())
    if not (met := abs(search.miss) <= _NEAR * abs(wanted) + error + 1e-9).all():
        index, where = first_failure(np.asarray(met))
        goal = np.broadcast_to(wanted, shape)[index]
        raise ValueError(
            f"no {name} gives a price of {goal:.6g}{where}: the nearest found is "
            f"{goal + search.miss[index]:.6g}, at {search.best[index]:.6g}"
        )
    warn(checked, contract, model, method)
    return jax.device_put(np.asarray(search.best))
