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
from jaxfd._methods.formulas.method import ClosedForm
from jaxfd._methods.forward_equation import Dupire
from jaxfd._methods.fourier.method import Fourier
from jaxfd._methods.greens_integral import GreensIntegral
from jaxfd._methods.monte_carlo.longstaff_schwartz import LongstaffSchwartz
from jaxfd._methods.monte_carlo.method import MonteCarlo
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

GENERAL = tuple(method for method in AUTOMATIC if not isinstance(method, DividendIntegral))
"""Those that take an option at any vol and can be refined, as a fit and a tolerance need."""

METHODS: tuple[type[Method], ...] = (
    *map(type, AUTOMATIC),
    *(Dupire, ThetaScheme, DecorrelatedExplicit, GreensIntegral, BinomialTree),
    *(MonteCarlo, LongstaffSchwartz),
)
"""Every method. With the `coverage` of each, this is the table of what prices what."""

Route = tuple[Method, Numbers]
"""A method, and a mask of the options that it takes."""


def assign(
    methods: Sequence[Method], contract: Contract, market: Market, model: Model
) -> tuple[list[Route], Numbers]:
    """Give each option of a flat batch to the first method that supports it; and those left."""
    routes: list[Route] = []
    left: Numbers = np.ones(len(contract.expiry), bool)
    for method in (variant for way in methods for variant in way.variants(contract, model)):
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
            if method.dear and routes and not is_traced((own, mask)):
                own = [x[mask] if x.shape else x for x in own]
            routes.append((method.specialised(*own), mask))
        if not may_be(left):
            break
    return routes, left


def refusal(
    method: Method, contract: Contract, market: Market, model: Model, where: str = ""
) -> str:
    """What `method` takes, and which method takes these options instead."""
    supported = FiniteDifference().supports(contract, market, model)
    advice = "Use FiniteDifference(), or leave method unset"
    if not is_traced(supported) and not np.all(supported):
        advice = "MonteCarlo(key) prices it if it is European, and no method otherwise"
    row = method._row(contract, model) if len(method.coverage) > 1 else None
    name = type(method).__name__
    return f"{name} cannot price the option{where}: it takes {row or method.scope}. {advice}"
