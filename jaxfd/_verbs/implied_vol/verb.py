"""The `implied_vol` verb."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers, as_numbers
from jaxfd._inputs.fields import ANYTHING, Input, is_single, leaves, number
from jaxfd._inputs.subclasses import behaves_as
from jaxfd._inputs.tabular import Tabular
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import GENERAL
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.minimise.optimizer import Optimizer
from jaxfd._runtime import chunks
from jaxfd._runtime.devices import Devices, Placement, spread_over, where_placed
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import check_problem, checked_batch
from jaxfd._verbs.implied_vol.invert import Search, invert
from jaxfd._verbs.implied_vol.rounds import in_rounds
from jaxfd._verbs.implied_vol.status import Status
from jaxfd._verbs.routing import routes_of


class ImpliedVol(eqx.Module, Tabular):
    """Implied vols, shaped like the batch.

    Attributes:
        vol: The vol, or NaN unless the status is `"ok"` or `"not unique"`.
        status: `"ok"`; `"not unique"` if another vol fits too;
            `"too low"` or `"too high"` for a price that no vol gives;
            `"not determined"` for one that many give, such as the intrinsic value; `"invalid"`
            for a price that is negative or not finite; or `"not converged"`.
    """

    vol: Array
    status: Status


class _Quoted(Input):
    prices: Numbers = number(ANYTHING)


def _inverted(
    how: Search, method: Method, contract: Contract, market: Market, _: Model, quoted: _Quoted
) -> tuple[Array, Array]:
    return invert(method, how, contract, market, quoted.prices)


def _effort(
    method: Method, contract: Contract, market: Market, model: Model, quoted: _Quoted
) -> Numbers:
    """Prices close to the intrinsic value take the most iterations."""
    if isinstance(method, ClosedForm) or not isinstance(contract, Vanilla):
        return 0
    intrinsic = contract.sign * (market.spot - contract.strike)
    closeness = intrinsic / (abs(quoted.prices) + abs(intrinsic) + 1e-9 * market.spot)
    return (
        1e4 * (closeness > 0.48) + (4 * method.effort(contract, market, model)) // 1 + closeness / 2
    )


def _solved(
    how: Search, given: tuple, named: Method | None, where: Placement
) -> tuple[Array, Array]:
    (batch, methods), placed = checked_batch(given, named, described=where.leaves), where.placed
    task, inputs = Task(_inverted, "implied vols", (how,)), batch.inputs()
    if batch.size == 0:
        return chunks.empty(task, methods[-1], batch)
    rising = behaves_as(inputs[0], Vanilla) and how.optimizer is None
    if not rising and len(methods) > 1:
        methods = GENERAL
    expensive = [method for method in methods if method.expensive and rising]
    # The vol is not known yet, and the grid is last because it takes any.
    routes = routes_of(batch, tuple(x for x in methods if x not in expensive[:-1]))
    own = [route for route in routes if not (route[0].expensive and rising)]
    if own:
        ranks = _effort(own[-1][0], *inputs) if batch.size > 1 else 0
        found = chunks.flat(task, batch, own, ranks, placed)
    if len(own) < len(routes):
        mask = routes[-1][1]
        rest = in_rounds(batch, expensive, mask, placed)
        xp = jnp if is_traced((rest, own and found)) else np
        found = jax.tree.map(functools.partial(xp.where, mask), rest, found) if own else rest
    return chunks.shaped(found, batch, placed)


@standard_arithmetic
def implied_vol(
    prices: Any,
    contract: Contract,
    market: Market,
    *,
    method: Method | None = None,
    optimizer: Any = None,
    root: str = "lowest",
    devices: Devices = None,
) -> ImpliedVol:
    """The `BlackScholes` vols at which `price` returns `prices`, with the same `method`.

    Derivatives come from the implicit function theorem, and are zero where there is no vol.

    Args:
        prices: Option prices. A bad one gets its own status and does not affect the rest.
        contract: The options quoted, on one asset.
        market: The spot, rates and dividends.
        method, devices: As for `price`.
        optimizer: An Optax optimiser to use in place of the Householder or Newton iteration.
        root: `"lowest"` or `"highest"`: which vol to give where several fit, as they can for any
            contract but a `Vanilla`.
    """
    if root not in ("lowest", "highest"):
        raise ValueError(f"root must be 'lowest' or 'highest', got {root!r:.80}")
    if isinstance(contract, Contract) and contract._is_on_several_assets:
        raise ValueError(
            "an option on two assets has two vols, or more on more, which one price cannot imply"
        )
    if optimizer is not None and not behaves_as(contract, Vanilla):
        raise ValueError("an optimizer finds only a Vanilla's vol, whose price rises with it")
    how = Search(None if optimizer is None else Optimizer.of(optimizer), root == "highest")
    quoted = _Quoted(as_numbers("prices", prices))
    inputs = contract, market, BlackScholes(0.2), quoted
    check_problem(*inputs[:3])
    with spread_over(devices):
        vol, code = where_placed(functools.partial(_solved, how), inputs, method)
    if is_single(leaves((contract, market, quoted))):
        vol = vol.astype("float32")
    return ImpliedVol(vol, Status(code))
