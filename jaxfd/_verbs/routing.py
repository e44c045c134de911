"""Choosing a method for each option, and saying why if none gives it a price."""

from typing import Any

import numpy as np

from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import on_host
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import Route, assign, refusal
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime.batch import Batch


def _raise_objection(method: Method, batch: Batch, priced: np.ndarray) -> None:
    """Raise with the method's own reason, if it has one, for the first option not `priced`."""
    if under_trace(batch.values, method):
        return
    option = batch.take(np.argmin(priced.ravel(), keepdims=True)).inputs()[:3]
    if reason := method.objection(*option):
        _, where = first_failure(priced.reshape(batch.shape))
        raise ValueError(f"{type(method).__name__} cannot price the option{where}: {reason}")


def routes_of(batch: Batch, methods: tuple[Method, ...]) -> list[Route]:
    """Each method that is needed, with a mask of its options. Raises if one is known to be left."""
    routes, left = assign(methods, *batch.inputs()[:3])
    if routes and (is_traced(left) or not left.any()):
        return routes
    taken = ~np.asarray(left)
    _raise_objection(methods[-1], batch, taken)
    contract, market, model, *_ = batch.take(np.argmin(taken, keepdims=True)).inputs()
    _, where = first_failure(taken.reshape(batch.shape))
    raise ValueError(refusal(methods[-1], contract, market, model, where))


def ranks_of(batch: Batch, routes: list[Route]) -> Numbers:
    """Each option's rank of cost, by the method that takes it."""
    if batch.size == 1:
        return 0
    ranks = [method.effort(*batch.inputs()[:3]) for method, _ in routes]
    if len(routes) == 1 or not any(map(np.ndim, ranks)):
        return ranks[-1]
    return sum(rank * mask for rank, (_, mask) in zip(ranks, routes, strict=True))


def check_finite(prices: Numbers, method: Method | None = None, *inputs: Any) -> None:
    """Raise if inputs that passed their checks still gave a concrete price that is no number.

    Given the method and its contract, market and model, the error has the method's own reason.
    """
    if not is_traced(prices) and not (finite := np.isfinite(on_host(prices))).all():
        if method is not None:
            _raise_objection(method, Batch.of(inputs), finite)
            if method.may_diverge:
                return
        raise ValueError(
            f"the price is not finite{first_failure(finite)[1]}: either a vol or payoff function "
            "gives a negative vol or no number at some spot, or the inputs overflow"
        )
