"""What the verbs refuse before they start."""

import functools
from collections.abc import Collection
from typing import Any

from jaxfd._contracts.base import Contract
from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import require
from jaxfd._inputs.fields import LEVEL, POSITIVE, Leaf, Rule, may_be
from jaxfd._inputs.subclasses import overridden
from jaxfd._markets.market import Market
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import AUTOMATIC
from jaxfd._models.base import Model
from jaxfd._models.merton import Merton
from jaxfd._models.retimed import Retimed
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._models.two_assets import TwoAssetBlackScholes
from jaxfd._runtime.batch import Batch


def check_types(**arguments: tuple[Any, Any, str]) -> None:
    """Raise unless each `name=(value, type, example)` holds a value of its type."""
    for name, (value, kind, example) in arguments.items():
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be such as {example}, got {value!r:.80}")


def _check_subclasses(contract: Contract, model: Model) -> None:
    """Refuse a subclass that would be priced, wholly or partly, as its parent."""
    parent, changed = overridden(type(contract))
    # Grids use these shortcuts in place of the payoff, so they must change with it.
    shortcuts = {"payoff", "averaged_payoff"}
    if changed and may_be(~contract.is_european):
        shortcuts |= {"obstacle", "line"}
    if changed and not (parent is Vanilla and changed >= shortcuts):
        raise ValueError(
            f"{type(contract).__name__} overrides {', '.join(sorted(changed))}, which the methods "
            f"for a {parent.__name__} would not follow: write it as a Contract, a Payoff, an "
            "AsianPayoff or a TwoAssetPayoff"
        )
    parent, changed = overridden(type(model))
    if not changed:
        return
    # These are the members through which every method sees a model.
    followed = (
        {*dir(Model)}
        if issubclass(parent, Model) and (parent.one_factor or parent is Merton)
        else set()
    )
    if isinstance(model, StochasticVol):
        followed = {*dir(StochasticVol)} - {"local_vol", "one_factor"}
    if changed := changed - followed:
        raise ValueError(
            f"{type(model).__name__} overrides {', '.join(sorted(changed))}, which the methods for "
            f"{parent.__name__} would not follow: change a one-factor model's local_vol, or a "
            "StochasticVol's equations"
        )


def check_problem(contract: Contract, market: Market, model: Model) -> None:
    """Raise unless these are a contract, a market and a model of the same number of assets."""
    check_types(
        contract=(contract, Contract, "Vanilla(...)"),
        market=(market, Market, "Market(...)"),
        model=(model, Model, "BlackScholes(...)"),
    )
    _check_subclasses(contract, model)
    if contract._has_choices() and contract.dates() is None:
        raise ValueError(
            f"{type(contract).__name__} offers choices, but has no dates() to make them on"
        )
    if (horizon := model._horizon()) is not None:
        within = "within the horizon to which the model was matched"
        require("expiry", contract.expiry, contract.expiry <= horizon, within)
    known = Merton | StochasticVol | TwoAssetBlackScholes | Retimed
    if not (model.one_factor or isinstance(model, known)):
        raise ValueError(
            f"jaxfd cannot price under {type(model).__name__}, which has a second factor and no "
            "equation for it: write it as a StochasticVol"
        )
    inputs = contract, market, model
    paired = [isinstance(x, OnTwoAssets | TwoAssetMarket | TwoAssetBlackScholes) for x in inputs]
    if any(paired) and not all(paired):
        raise ValueError(
            "two assets need a TwoAsset or TwoAssetPayoff, a TwoAssetMarket and a "
            f"TwoAssetBlackScholes together, got {', '.join(type(x).__name__ for x in inputs)}"
        )


def without_zeros(leaf: Leaf, but: Collection[str] = ()) -> Rule:
    """A field's rule where a spot or a strike must be positive, unless it is named in `but`."""
    return POSITIVE if leaf.rule is LEVEL and leaf.name not in but else leaf.rule


def checked_batch(
    inputs: tuple,
    method: Method | None,
    zero_spot: bool = False,
    described: list[Leaf] | None = None,
) -> tuple[Batch, tuple[Method, ...]]:
    """A contract, a market, a model and any other `inputs` as a flat batch; and the methods to try.

    Only some work takes a `zero_spot`. The inputs' leaves may have been `described` already.
    """
    if method is not None:
        check_types(method=(method, Method, "FiniteDifference()"))
    methods = AUTOMATIC if method is None else (method,)
    takes_zeros = inputs[0].path_independent and methods[-1].takes_zeros
    zeros = ["strike", *["spot"] * zero_spot] if takes_zeros else []
    return Batch.of(inputs, functools.partial(without_zeros, but=zeros), described), methods


def prepare(
    contract: Contract, market: Market, model: Model, method: Method | None
) -> tuple[Batch, tuple[Method, ...]]:
    """The checked options, and the methods to try."""
    check_problem(contract, market, model)
    return checked_batch((contract, market, model), method)
