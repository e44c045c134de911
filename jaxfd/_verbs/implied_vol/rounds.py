"""Implied vols under expensive methods: each round prices only the options that are still unsolved.

It runs the code that `price` compiled, and each trial vol goes to the method that suits it.
"""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import Leaf, may_be
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import assign
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._numerics.arrays import is_traced, under_trace
from jaxfd._runtime import chunks
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task, Worker
from jaxfd._verbs.implied_vol import search
from jaxfd._verbs.implied_vol.invert import following
from jaxfd._verbs.implied_vol.opening import opening
from jaxfd._verbs.implied_vol.status import OK
from jaxfd._verbs.price import PRICE
from jaxfd._verbs.routing import ranks_of


class _Opener(Worker):
    chunk_sizes: ClassVar[tuple[int, int]] = (128, 128)


def _opening(_: Worker, contract: Vanilla, market: Market, *rest: Any) -> tuple:
    return tuple(opening(contract, market, rest[1].prices, exact=False, rough=True))


def _following(
    method: Method, contract: Vanilla, market: Market, model: BlackScholes, quoted: Any
) -> Array:
    return following(method, model.vol, model.vol > 0, contract, market, quoted.prices)


_OPENING = Task(_opening, "first guesses of implied vols")
_FOLLOWING = Task(_following, "the slopes of implied vols")


def _at(batch: Batch, vol: Numbers) -> Batch:
    """The quotes are the last leaf, and the vol is the one before."""
    return replace(batch, values=(*batch.values[:-2], vol, batch.values[-1]))


def _run(
    task: Task, batch: Batch, methods: list[Method], wanted: Numbers, placed: Leaf | None
) -> Numbers:
    """NaN for an option that is not `wanted`, or that no method takes at its vol."""
    routes = [(way, mask & wanted) for way, mask in assign(methods, *batch.inputs()[:3])[0]]
    if not (routes := [route for route in routes if may_be(route[1])]):
        return np.full(batch.size, np.nan)
    return chunks.flat(task, batch, routes, ranks_of(batch, routes), placed)


def in_rounds(
    batch: Batch, methods: list[Method], mask: Numbers, placed: Leaf | None
) -> tuple[Numbers, Numbers]:
    """Vols and status codes for the options of `mask`, in a batch with a model and quotes."""
    constant = replace(
        batch, values=tuple(lax.stop_gradient(x) if is_traced(x) else x for x in batch.values)
    )
    traced = under_trace(constant.values, mask)
    if not traced:
        constant, mask = replace(constant, values=jax.device_get(constant.values)), np.asarray(mask)
    status, floor, start, vega = chunks.flat(_OPENING, constant, [(_Opener(), mask)], 0, placed)
    xp, wanted = jnp if traced else np, mask & (status == OK)
    # With fewer, the last rounds would compile again, for chunks of another size.
    fewest = 1 if traced else methods[0].fewest_alike(int(wanted.sum()))

    def time_value(vol: Numbers, needed: Numbers) -> Numbers:
        if traced:
            everything = Batch.of(_at(constant, vol).inputs()[:3])
            return _run(PRICE, everything, methods, needed, placed) - floor
        rows, prices = np.flatnonzero(needed), np.zeros(batch.size)
        rows = np.resize(rows, max(len(rows), fewest))
        some = Batch.of(_at(constant, vol).take(rows).inputs()[:3])
        prices[rows] = _run(PRICE, some, methods, np.True_, placed)
        return prices - floor

    vol, outcome = search.newton(time_value, constant.values[-1] - floor, start, vega, wanted)
    status = xp.where(wanted, outcome, status)
    solved = mask & (status == OK)
    if is_traced(batch.values):
        vol = _run(_FOLLOWING, _at(batch, xp.where(solved, vol, 0.3)), methods, solved, placed)
    return (jnp if is_traced(vol) else xp).where(solved, vol, np.nan), status.astype(np.int8)
