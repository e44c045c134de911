"""What the verbs refuse before they start."""

import functools
from collections.abc import Collection
from typing import Any

from jaxfd._contracts.base import Contract
from jaxfd._contracts.several_assets import OnSeveralAssets
from jaxfd._contracts.two_assets import OnTwoAssets
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import require
from jaxfd._inputs.fields import LEVEL, POSITIVE, Leaf, Rule, may_be
from jaxfd._inputs.subclasses import overridden
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import automatic
from jaxfd._models.base import Model
from jaxfd._models.merton import Merton
from jaxfd._models.retimed import Retimed
from jaxfd._models.stochastic_vol import StochasticVol
from jaxfd._runtime.batch import Batch


def check_types(**arguments: tuple[Any, Any, str]) -> None:
    """Raise unless each `name=(value, type, example)` holds a value of its type."""
    for name, (value, kind, example) in arguments.items():
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be such as {example}, got {value!r:.80}")


def _check_contract(contract: Contract) -> None:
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
    if contract._has_choices() and contract.dates() is None:
        raise ValueError(
            f"{type(contract).__name__} offers choices, but has no dates() to make them on"
        )


def _check_subclass(model: Model) -> None:
    """Likewise."""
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


def _check_counts(contract: Contract, market: Market, model: Model) -> None:
    several = (
        contract._is_on_several_assets,
        market._is_of_several_assets,
        model._is_of_several_assets,
    )
    names = [type(x).__name__ for x in (contract, market, model)]
    if any(several) and not all(several):
        raise ValueError(
            "several assets need a WorstOf, BestOf or Basket, a JointMarket and a Correlated "
            "together; two assets need a TwoAsset or TwoAssetPayoff, a TwoAssetMarket and a "
            f"TwoAssetBlackScholes together, got {', '.join(names)}"
        )
    markets, models = len(market._assets()), len(model._assets())
    if markets != models:
        raise ValueError(
            f"the {names[1]} has {markets} markets, but the {names[2]} has {models} models"
        )
    if isinstance(contract, OnTwoAssets) and markets != 2:
        raise ValueError(f"a {names[0]} is on 2 assets, but the {names[1]} has {markets} markets")
    if isinstance(contract, OnSeveralAssets):
        name, term = contract._for_each_asset()
        if term.shape[-1] not in (1, markets):
            raise ValueError(
                f"the {names[0]} has {term.shape[-1]} numbers in {name}, "
                f"but the {names[1]} has {markets} markets"
            )


def check_problem(contract: Contract, market: Market, model: Model, quantos: bool = False) -> None:
    """Raise unless these are a contract, a market and a model of the same number of assets.

    Only a caller that goes on as `as_priced` does may take `quantos`.
    """
    check_types(
        contract=(contract, Contract, "Vanilla(...)"),
        market=(market, Market, "Market(...)"),
        model=(model, Model, "BlackScholes(...)"),
    )
    for part in contract._parts():
        _check_contract(part)
    if model._is_of_several_assets:
        _check_subclass(model)
    for own in model._assets():
        _check_subclass(own)
        if (horizon := own._horizon()) is not None:
            within = "within the horizon to which the model was matched"
            require("expiry", contract.expiry, contract.expiry <= horizon, within)
        if not (own.one_factor or isinstance(own, Merton | StochasticVol | Retimed)):
            raise ValueError(
                f"jaxfd cannot price under {type(own).__name__}, which has a second factor and no "
                "equation for it: write it as a StochasticVol"
            )
    _check_counts(contract, market, model)
    if not quantos:
        check_own_currency(market)


def check_own_currency(market: Market) -> None:
    """For whatever finds a vol from quotes."""
    if any(isinstance(x, Quanto) for x in market._assets()):
        raise ValueError(
            "a Quanto's drift depends on the vol, so it cannot be used to find one: "
            "use the asset's own market, and its quotes in its own currency"
        )


def as_priced(contract: Contract, market: Market, model: Model) -> tuple[Contract, Market, Model]:
    """The checked inputs, with whatever in the market depends on the model worked in."""
    check_problem(contract, market, model, quantos=True)
    return contract, market._under(model), model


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
    methods = automatic(*inputs[:3]) if method is None else (method,)
    takes_zeros = inputs[0].path_independent and methods[-1].takes_zeros
    zeros = ["strike", *["spot"] * zero_spot] if takes_zeros else ["contract.strike"]
    return Batch.of(inputs, functools.partial(without_zeros, but=zeros), described), methods


def prepare(
    contract: Contract, market: Market, model: Model, method: Method | None
) -> tuple[Batch, tuple[Method, ...]]:
    """The checked options, and the methods to try."""
    return checked_batch(as_priced(contract, market, model), method)
