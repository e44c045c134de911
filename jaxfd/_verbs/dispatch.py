"""Choosing a method for each option, and running a task with it."""

import functools
from typing import Any

import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import batch_shape, is_single, leaves, on_host
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import AUTOMATIC, Route, assign, refusal
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime import chunks, devices
from jaxfd._runtime.batch import Batch, Task
from jaxfd._verbs.checks import check_problem, check_types, without_zeros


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


def prepare(
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None,
    *extra: Any,
    zero_spot: bool = False,
) -> tuple[Batch, tuple[Method, ...]]:
    """The checked options, and the methods to try. Only some tasks take a `zero_spot`."""
    check_problem(contract, market, model)
    check_types(method=(method, Method | None, "FiniteDifference()"))
    methods = AUTOMATIC if method is None else (method,)
    zeros = ["strike", *["spot"] * zero_spot] if contract.plain and methods[-1].takes_zeros else []
    return Batch.of(
        (contract, market, model, *extra), functools.partial(without_zeros, but=zeros)
    ), methods


def dispatch(
    task: Task,
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None,
    *extra: Any,
    effort: Task | None = None,
    follows_dtype: bool = False,
) -> Any:
    """`task(method, contract, market, model, *extra)` for every option, shaped like the batch.

    Args:
        effort: Takes the same arguments, and stands in for the method's own rank of cost.
        follows_dtype: Whether float32 inputs are worked out in float32.
    """
    check_problem(contract, market, model)
    described = list(leaves((contract, market, model, *extra)))
    placed, single = devices.placed_input(described), follows_dtype and is_single(described)

    def work(inputs: tuple) -> Any:
        batch, methods = prepare(*inputs, zero_spot=getattr(task, "takes_zero_spot", False))
        if batch.size == 0:
            return chunks.empty(task, methods[-1], batch)
        routes = routes_of(batch, methods)
        slowest, flat, ranks = routes[-1][0], batch.inputs(), 0
        if batch.size > 1:
            ranks = effort(slowest, *flat) if effort else slowest.effort(*flat[:3])
        return chunks.run(task, batch, routes, ranks, placed, single)

    inputs = contract, market, model, method, *extra
    if (placed is not None or devices.given_mesh() is not None) and under_trace(inputs):
        return devices.on_every_device(work, inputs, placed, batch_shape(described))
    return work(inputs)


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
