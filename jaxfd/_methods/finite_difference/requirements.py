"""The limits of what the grid prices."""

from jaxfd._contracts.base import Contract
from jaxfd._description.rules import Rules
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market, is_escrowed
from jaxfd._methods.coverage import EUROPEAN, FEW_JUMPS, NO_CASH, NO_ESCAPE, Coverage, Requirement
from jaxfd._methods.finite_difference.sizes import Axes
from jaxfd._methods.lowering import lowered
from jaxfd._models.base import Model


def _state_in_reach(contract: Contract, market: Market, model: Model) -> Numbers:
    holds = NO_ESCAPE.holds(contract, market, model)
    return holds if may_be(~holds) and contract._terms().state_values() else True


def _escrow_stays_put(contract: Contract, market: Market, model: Model) -> Numbers:
    if model.jump_process() is None or not is_escrowed(market):
        return True
    corners = contract.is_american & contract._terms().payoff.has_corners
    return not Axes.of(lowered(contract, market, model)).barriers and ~corners


def _are_lognormal(contract: Contract, market: Market, model: Model) -> bool:
    pairs = list(zip(market._assets(), model._assets(), strict=True))
    lognormal = all(its.constant_vol and own.dividends is None for own, its in pairs)
    return not contract._is_on_several_assets or (lognormal and 2 <= len(pairs) <= 3)


def _fits_several_axes(contract: Contract, *_: object) -> Numbers:
    if not contract._is_on_several_assets:
        return True
    terms = contract._terms()
    if terms.barriers is not None or any(x is None for x in terms.state_values()) or terms.accrues:
        return False
    return (terms.dates is None and not terms.state_values()) or contract.is_european


LOGNORMALS = Requirement(
    "one asset (or two or three in a joint market, at flat vols and without ex-dates)",
    _are_lognormal,
)
REQUIREMENTS = (
    LOGNORMALS,
    Requirement(
        "only simple terms on several assets (no barrier, no state with a range, and no exercise "
        "beside dates)",
        _fits_several_axes,
    ),
    Requirement(
        "at most two states with a range",
        lambda contract, *_: sum(x is None for x in Rules(contract).values()) <= 2,
    ),
    Requirement("a spot that cannot escape to infinity if there is a state", _state_in_reach),
    FEW_JUMPS,
    Requirement(
        "under jumps no escrow for a barrier, a lookback or an American Digital or Payoff",
        _escrow_stays_put,
    ),
)
_ARITHMETIC = Requirement("an arithmetic average", lambda x, *_: ~x._path_form().is_geometric)
AS_A_PORTFOLIO = Coverage(requirements=(EUROPEAN, NO_CASH, _ARITHMETIC))
