"""Prices."""

import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._inputs.fields import leaves
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._methods.simulation.method import Simulation
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.derivatives import lanewise
from jaxfd._runtime.devices import Devices, spread_over
from jaxfd._runtime.work import Task
from jaxfd._verbs.dispatch import checked_dispatch, dispatch
from jaxfd._verbs.doubts import CHECKED_PRICE, warn
from jaxfd._verbs.routing import check_finite
from jaxfd._verbs.scalar_call import scalar_price
from jaxfd._verbs.tolerance import price_within


def _price(method: Method, contract: Contract, market: Market, model: Model) -> Array:
    # With no long loop to store, one backward pass beats even a few forward ones.
    short = method._solved is not None or (method.quick and method.runs_backwards)
    if short or isinstance(method, SharedSolve | Simulation):
        return method.price(contract, market, model)
    # The method goes in too, since a derivative rule must not close over its random key.
    inputs = method, contract, market, model
    own = [leaf.axes is not None for leaf in leaves(inputs)]
    return lanewise(lambda inputs: inputs[0].price(*inputs[1:]), inputs, own)


PRICE = Task(
    _price, "prices", one_number=True, takes_zero_spot=True, reads_solution=True, takes_groups=True
)


def unchecked_price(
    contract: Contract, market: Market, model: Model, method: Method | None = None
) -> Array:
    """As `price`, leaving a price that is no number in its place."""
    return dispatch(PRICE, contract, market, model, method, follows_dtype=True)


def unrefined_price(contract: Contract, market: Market, model: Model) -> Array:
    """As `price` under `jit`, with no second look. These are what `implied_vol` inverts."""
    prices = standard_arithmetic(unchecked_price)(contract, market, model)
    check_finite(prices)
    return prices


def checked_price(
    contract: Contract, market: Market, model: Model, method: Method | None = None
) -> tuple[Array, Checked | None]:
    """As `unchecked_price`, with doubtful prices refined; and their errors, if known."""
    inputs = contract, market, model, method
    return checked_dispatch(PRICE, CHECKED_PRICE, *inputs, follows_dtype=True)


@standard_arithmetic
def _of_a_batch(
    inputs: tuple[Contract, Market, Model], method: Method | None, tolerance: float | None
) -> Array:
    if tolerance is not None:
        return price_within(tolerance, *inputs, method)
    prices, checked = checked_price(*inputs, method)
    check_finite(prices, method, *inputs)
    warn(checked, *inputs[::2], method)
    return prices


def price(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    method: Method | None = None,
    tolerance: float | None = None,
    devices: Devices = None,
) -> Array:
    """Price a batch of options.

    Args:
        contract: What is priced, such as `Vanilla`.
        market: The spot, rates and dividends.
        model: How the spot moves, such as `BlackScholes`.
        method: How to price. By default each option gets the fastest method that is accurate.
        tolerance: The most error to accept, in money. Each option is refined until its estimated
            error is no larger. That depends on the numbers, so it cannot be traced.
        devices: Devices to spread the batch over, such as `jax.devices()`. By default it runs where
            its inputs are, and the prices keep their sharding.

    Returns:
        Prices, in the shape all the inputs broadcast to. Under tracing, a bad element is NaN.

    Raises:
        ValueError: If a concrete input is bad, `method` cannot price an option, or the finest
            grid does not meet `tolerance`.

    Warns:
        AccuracyWarning: If a default method still doubts a price after refining it. A traced call
            is neither refined nor warned of.
    """
    inputs = contract, market, model
    if (
        tolerance is None
        and devices is None
        and (quick := scalar_price(inputs, method)) is not None
    ):
        return quick
    with spread_over(devices):
        return _of_a_batch(inputs, method, tolerance)


def price_with_errors(contract: Contract, market: Market, model: Model) -> Checked:
    """As `checked_price`, in NumPy. A method that cannot tell its errors gives zeros."""
    prices, checked = checked_price(contract, market, model)
    return Checked(*map(np.array, checked or (prices, *np.zeros((2, *prices.shape)))))
