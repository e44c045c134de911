"""The table of methods, and which of them takes each option."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.binomial_tree.method import BinomialTree
from jaxfd._methods.boundary_integral import BoundaryIntegral
from jaxfd._methods.decorrelated_explicit import DecorrelatedExplicit
from jaxfd._methods.dividend_integral.method import DividendIntegral
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._methods.finite_difference.requirements import LOGNORMALS
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._methods.fourier.method import Fourier
from jaxfd._methods.greens_integral import GreensIntegral
from jaxfd._methods.monte_carlo.longstaff_schwartz import LongstaffSchwartz
from jaxfd._methods.monte_carlo.method import MonteCarlo
from jaxfd._methods.shared.dupire import Dupire
from jaxfd._methods.shared.every_strike import EveryStrike
from jaxfd._methods.shared.one_operator import OneOperator
from jaxfd._methods.simulation.method import Simulation
from jaxfd._methods.theta.method import ThetaScheme
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced

AUTOMATIC: tuple[Method, ...] = (
    ClosedForm(),
    BoundaryIntegral(),
    DividendIntegral(),
    Fourier(),
    FiniteDifference(),
)
"""What `method=None` tries, fastest first."""

SHARED = tuple(method.in_place_of_the_grid() for method in (Dupire(), EveryStrike(), OneOperator()))
"""What it tries before the grid, where many options have one market and one model."""

GENERAL = tuple(method for method in AUTOMATIC if not isinstance(method, DividendIntegral))
"""Those that take an option at any vol and can be refined, as a fit and a tolerance need."""

METHODS: tuple[type[Method], ...] = (
    *map(type, AUTOMATIC),
    *(Dupire, ThetaScheme, DecorrelatedExplicit, GreensIntegral, BinomialTree),
    *(MonteCarlo, LongstaffSchwartz),
)
"""Every method. With the `coverage` of each, this is the table of what prices what."""

SEVERAL: tuple[Method, ...] = (FiniteDifference()._with(_only_if_quicker=True), Simulation())
"""What it tries for a worst-of, a best-of or a basket."""

Route = tuple[Method, Numbers]
"""A method, and a mask of the options that it takes."""


def _needs_quanto(market: Market) -> bool:
    return any(x._quanto_covariance() is not None for x in market._assets())


def automatic(
    contract: Contract, market: Market, model: Model, usual: tuple[Method, ...] = AUTOMATIC
) -> tuple[Method, ...]:
    """What `method=None` tries: the `usual` methods, unless a simulation may be needed."""
    if _needs_quanto(market) or not contract._suits_the_grid():
        return SEVERAL[1:]
    if not contract._is_on_several_assets:
        return usual
    of_two = contract._rules() is None and LOGNORMALS.holds(contract, market, model)
    return usual if of_two else SEVERAL


def assign(
    methods: Sequence[Method], contract: Contract, market: Market, model: Model
) -> tuple[list[Route], Numbers]:
    """Give each option of a flat batch to the first method that supports it; and those left."""
    routes: list[Route] = []
    left: Numbers = np.ones(len(contract.expiry), bool)
    quanto = _needs_quanto(market)
    for method in (variant for way in methods for variant in way.variants(contract, model)):
        if quanto and not method._takes_quantos:
            continue
        if (supported := method.supports(contract, market, model)) is False:
            continue
        # Under a plain `grad` the test is concrete, though it comes back as a JAX array.
        supported = supported if is_traced(supported) else np.asarray(supported)
        if not may_be(supported):
            continue
        mask = left & supported
        left = left & ~mask if is_traced(supported) or not supported.all() else np.False_
        if may_be(mask):
            own: Any = contract, market, model
            if method.expensive and routes and not is_traced((own, mask)):
                own = [x[mask] if x.shape else x for x in own]
            routes.append((method.specialised(*own), mask))
        if not may_be(left):
            break
    return routes, left


def _limit_met(method: Method, contract: Contract, market: Market, model: Model) -> str:
    """Why `method` does not take these options."""
    if _needs_quanto(market) and not isinstance(method, MonteCarlo | Simulation):
        return "it takes a Quanto only under a constant vol"
    # A user's method that words its own scope need not keep to the rows that it inherits.
    declared = method.scope == "; or ".join(map(str, method.coverage))
    if (row := method._row(contract, model)) is None and declared:
        kinds = dict.fromkeys(str(x._replace(requirements=())) for x in method.coverage)
        asked = f"{type(contract).__name__} under {type(model).__name__}"
        return f"it takes {'; or '.join(kinds)}, and not {asked}"
    unmet = row.unmet(contract, market, model) if row is not None and declared else None
    return f"it takes {method.scope}" if unmet is None else f"it needs {unmet.words}"


def refusal(
    method: Method, contract: Contract, market: Market, model: Model, where: str = ""
) -> str:
    """The one limit of `method` that these options meet, and which method takes them instead."""
    inputs = contract, market, model
    if FiniteDifference.coverage[0].unmet(*inputs) is None and not _needs_quanto(market):
        advice = "Use FiniteDifference(), or leave method unset"
    elif MonteCarlo.coverage[0].unmet(*inputs) is None:
        advice = "MonteCarlo(key) prices it"
    else:
        advice = "There is no method that prices it"
    name = "MonteCarlo" if isinstance(method, Simulation) else type(method).__name__
    return f"{name} cannot price the option{where}: {_limit_met(method, *inputs)}. {advice}"
