"""Choosing a method for each option, and running a task with it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import Leaf, batch_shape, is_single, leaves, on_host
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import AUTOMATIC, Route, assign, refusal
from jaxfd._methods.checked import Checked
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime import chunks, devices
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import check_problem, check_types, without_zeros
from jaxfd._verbs.doubts import can_check, checked_run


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


def _batch(
    inputs: tuple, method: Method | None, zero_spot: bool, described: list[Leaf] | None = None
) -> tuple[Batch, tuple[Method, ...]]:
    if method is not None:
        check_types(method=(method, Method, "FiniteDifference()"))
    methods = AUTOMATIC if method is None else (method,)
    zeros = (
        ["strike", *["spot"] * zero_spot]
        if inputs[0].path_independent and methods[-1].takes_zeros
        else []
    )
    return Batch.of(inputs, functools.partial(without_zeros, but=zeros), described), methods


def prepare(
    contract: Contract, market: Market, model: Model, method: Method | None
) -> tuple[Batch, tuple[Method, ...]]:
    """The checked options, and the methods to try."""
    check_problem(contract, market, model)
    return _batch((contract, market, model), method, False)


def on_batch(
    work: Callable[[Batch, tuple[Method, ...], Leaf | None, bool], Any],
    inputs: tuple,
    method: Method | None,
    zero_spot: bool = False,
) -> Any:
    """`work`, on a contract, a market, a model and any other `inputs`, checked and flattened.

    It is also given the methods to try, the input whose devices to follow, and whether the inputs
    are float32. Only some work takes a `zero_spot`.
    """
    check_problem(*inputs[:3])
    described = leaves(inputs)
    how = (placed := devices.placed_input(described)), is_single(described)
    if (placed is None and devices.given_mesh() is None) or not under_trace(inputs, method):
        return work(*_batch(inputs, method, zero_spot, described), *how)
    return devices.on_every_device(
        lambda given: work(*_batch(given[0], given[1], zero_spot), *how),
        (inputs, method),
        placed,
        batch_shape(described),
    )


def ranks_of(batch: Batch, routes: list[Route]) -> Numbers:
    """Each option's rank of cost, by the method that takes it."""
    if batch.size == 1:
        return 0
    ranks = [method.effort(*batch.inputs()[:3]) for method, _ in routes]
    if len(routes) == 1 or not any(map(np.ndim, ranks)):
        return ranks[-1]
    return sum(rank * mask for rank, (_, mask) in zip(ranks, routes, strict=True))


def checked_dispatch(
    task: Task,
    checking: Task | None,
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None,
    *extra: Any,
    follows_dtype: bool = False,
) -> tuple[Any, Checked | None]:
    """`task(method, contract, market, model, *extra)` for every option, shaped like the batch.

    Args:
        checking: A task that gives the same with its `Checked` prices. Where those can be checked
            it runs in place of `task`, and the options that it doubts get a second look.
        follows_dtype: Whether float32 inputs are worked out in float32.

    Returns:
        The results, and the prices with their likely errors if those were checked.
    """

    def work(batch: Batch, methods: tuple[Method, ...], placed: Leaf | None, single: bool) -> Any:
        if batch.size == 0:
            return chunks.empty(task, methods[-1], batch), None
        routes, single = routes_of(batch, methods), single and follows_dtype
        ranks = ranks_of(batch, routes)
        if checking is None or not can_check(batch, routes, single):
            return chunks.run(task, batch, routes, ranks, placed, single), None
        results, checked = checked_run(checking, batch, routes, ranks, placed)
        checked = Checked(*(x.reshape(batch.shape) for x in checked))
        return chunks.shaped(results, batch, placed), checked

    inputs = contract, market, model, *extra
    return on_batch(work, inputs, method, task.takes_zero_spot)


def dispatch(
    task: Task,
    contract: Contract,
    market: Market,
    model: Model,
    method: Method | None,
    *extra: Any,
    follows_dtype: bool = False,
) -> Any:
    """As `checked_dispatch`, with nothing checked."""
    inputs: tuple = contract, market, model, method, *extra
    return checked_dispatch(task, None, *inputs, follows_dtype=follows_dtype)[0]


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
