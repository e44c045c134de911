"""From a contract, a market and a model to the description."""

from typing import NamedTuple

from jaxfd._contracts.base import Contract
from jaxfd._description.process import Process
from jaxfd._description.terms import Terms
from jaxfd._markets.market import Market
from jaxfd._models.base import Model


class Description(NamedTuple):
    terms: Terms
    process: Process


def lowered(contract: Contract, market: Market, model: Model) -> Description:
    """Concrete inputs stay in NumPy, and compile nothing."""
    return Description(contract._terms(), model._process(market))
