"""The way from a verb to its results: check the inputs, choose the methods, and run them."""

from typing import Any

import jax

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.checked import Checked
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._models.base import Model
from jaxfd._runtime import chunks, devices
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import as_priced, checked_batch
from jaxfd._verbs.doubts import can_check, checked_run
from jaxfd._verbs.routing import ranks_of, routes_of
from jaxfd._verbs.sharing import one_route, with_shared_solves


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

    def run(inputs: tuple, method: Method | None, where: devices.Placement) -> Any:
        batch, methods = checked_batch(inputs, method, task.takes_zero_spot, where.leaves)
        if batch.size == 0:
            return chunks.empty(task, methods[-1], batch), None
        single = where.single and follows_dtype
        if task.takes_groups and isinstance(method, SharedSolve):
            routes = one_route(method, batch, *inputs)
        else:
            routes = routes_of(batch, methods)
        elsewhere = single or where.placed is not None or devices.given_mesh() is not None
        if task.takes_groups and method is None and jax.config.jax_enable_x64 and not elsewhere:
            routes = with_shared_solves(batch, routes)
        ranks = ranks_of(batch, routes)
        if checking is None or not can_check(batch, routes, single):
            return chunks.run(task, batch, routes, ranks, where.placed, single), None
        results, checked = checked_run(checking, batch, routes, ranks, where.placed)
        checked = Checked(*(x.reshape(batch.shape) for x in checked))
        return chunks.shaped(results, batch, where.placed), checked

    return devices.where_placed(run, (*as_priced(contract, market, model), *extra), method)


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
