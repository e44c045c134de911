"""Which of the options that are bound for the grid share a solve instead."""

from typing import Any

import numpy as np

from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import SHARED, Route, refusal
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._numerics.arrays import is_traced
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.groups import groups_of


def one_route(method: Method, batch: Batch, *inputs: Any) -> list[Route]:
    """For a shared solve that the user has named. It judges the `inputs` as they were given."""
    if not np.all(method.supports(*inputs)):
        raise ValueError(refusal(method, *inputs))
    return [(method, np.ones(batch.size, bool))]


def _is_ordinary(batch: Batch) -> np.ndarray:
    """The grid has its own answers for options that have expired, and for zeros."""
    contract, market, _ = batch.inputs()
    known = [x for x in (contract.expiry, contract.strike, market.spot) if not is_traced(x)]
    return np.all([np.ones(batch.size), *known], axis=0)


def with_shared_solves(batch: Batch, routes: list[Route]) -> list[Route]:
    """The default `routes`, with every large enough group of options taken off the grid's."""
    *others, (grid, left) = routes
    if not isinstance(grid, FiniteDifference) or is_traced(left) or batch.size == 1:
        return routes
    for method in SHARED:
        if (supported := method.supports(*batch.inputs())) is False or is_traced(supported):
            continue
        rows = np.flatnonzero(left & np.asarray(supported) & _is_ordinary(batch))
        if groups := groups_of(method, batch, rows):
            taken = np.zeros(batch.size, bool)
            taken[np.concatenate(groups)] = True
            others, left = [*others, (method, taken)], left & ~taken
    return others + [(grid, left)] * bool(left.any())
