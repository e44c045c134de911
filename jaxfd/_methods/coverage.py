"""How a method declares what it prices. Routing, refusals and the manual all read this."""

import functools
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfd._contracts.base import Contract
from jaxfd._description.jumps import MOST_JUMPS
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.subclasses import overridden
from jaxfd._markets.market import Market, dividend_count, is_escrowed, is_flat
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced


class Requirement(NamedTuple):
    """A condition in words, and its test: one boolean for a batch, or one for each option."""

    words: str
    holds: Callable[[Any, Market, Any], Numbers]


def _has_few_jumps(contract: Contract, _: Market, model: Model) -> Numbers:
    each = (x.jump_process() for x in model._assets())
    few = (x.expected(contract.expiry) <= MOST_JUMPS for x in each if x is not None)
    return functools.reduce(operator.and_, few, True)


EUROPEAN = Requirement("European exercise", lambda contract, *_: contract.is_european)
AMERICAN = Requirement("American exercise", lambda contract, *_: contract.is_american)
NO_CHOICES = Requirement(
    "no choice for the holder or the issuer", lambda contract, *_: not contract._has_choices()
)
PLAIN = Requirement("no dependence on the path", lambda contract, *_: contract.path_independent)
ONE_FACTOR = Requirement("one factor without jumps", lambda _, __, model: model.one_factor)
FLAT = Requirement("a flat rate and yield", lambda _, market, __: is_flat(market))
NO_CASH = Requirement(
    "no cash dividends or other ex-dates",
    lambda contract, market, _: dividend_count(market, contract.expiry) == 0,
)
ALL_IN_THE_FORWARD = Requirement(
    "no cash dividends unless they are escrowed",
    lambda contract, market, _: (
        market.dividends is None
        or market.dividends.escrowed
        or ~market.dividends.due(market.dividends.amounts, contract.expiry).any(-1)
    ),
)
NO_ESCROW = Requirement("no escrow", lambda _, market, __: not is_escrowed(market))
NO_FRACTIONS = Requirement(
    "no proportional dividends",
    lambda _, market, __: market.dividends is None or market.dividends.fractions is None,
)
NO_WAIT = Requirement(
    "any exercise allowed from today",
    lambda contract, *_: contract.is_european | contract.allows_exercise(0 * contract.expiry),
)
FEW_JUMPS = Requirement(
    f"at most {MOST_JUMPS} jumps expected",
    _has_few_jumps,
)
NO_ESCAPE = Requirement(
    "a spot that cannot escape to infinity",
    lambda contract, market, model: ~model.known_to_escape(market.spot, contract.expiry),
)


def _listed(words: Sequence[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


class Coverage(NamedTuple):
    """One row of the table of what prices what.

    Attributes:
        contracts, models: The classes taken, or none for any. A subclass that overrides a member
            of one is not taken for it.
        requirements: What else must hold, tested in order.
        formula: How the method prices this row, if it has a way for each.
    """

    contracts: tuple[type, ...] = ()
    models: tuple[type, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    formula: Callable[..., Array] | None = None

    def matches(self, contract: Any, model: Any) -> bool:
        """Whether these are its classes, or subclasses with none of their members replaced."""
        return all(
            not kinds or (issubclass(own, kinds) and not overridden(own)[1])
            for own, kinds in ((contract, self.contracts), (model, self.models))
        )

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        holds: Numbers = True
        for requirement in self.requirements:
            if (found := requirement.holds(contract, market, model)) is True:
                continue
            holds = holds & found
            if found is False or (type(holds) is np.ndarray and not np.count_nonzero(holds)):
                return False
        return holds

    def unmet(self, contract: Contract, market: Market, model: Model) -> Requirement | None:
        """The first requirement that is known to fail for some of these options."""
        for requirement in self.requirements:
            holds = requirement.holds(contract, market, model)
            if not is_traced(holds) and not np.all(holds):
                return requirement
        return None

    def __str__(self) -> str:
        contracts, models = (
            _listed([x.__name__ for x in kinds if not inspect.isabstract(x)] or [general], "or")
            for kinds, general in ((self.contracts, "any contract"), (self.models, "any model"))
        )
        needs = [requirement.words for requirement in self.requirements]
        return f"{contracts} under {models}" + (f", with {_listed(needs, 'and')}" if needs else "")
