"""What a contract is expected to pay on each date, and the chance that it ends there."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.tagged import Tagged
from jaxfd._description.terms import Terms
from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import require
from jaxfd._inputs.fields import may_be
from jaxfd._inputs.tabular import Columns, Tabular
from jaxfd._markets.market import Market, interest
from jaxfd._methods.base import Method
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task
from jaxfd._verbs.checks import as_priced
from jaxfd._verbs.dispatch import dispatch
from jaxfd._verbs.price import price
from jaxfd._verbs.routing import check_finite

# This long after a date, in years, it has ended whatever it will, and no barrier has been touched.
_MOMENT = 1e-8


class CashFlows(eqx.Module, Tabular):
    """Under the pricing measure. Dates run along a last axis, and zeros pad a shorter schedule.

    Its table has a row for each date of each contract.

    Attributes:
        times: Each date on which the contract may pay or end, up to its expiry.
        expected: What it is expected to pay then, not discounted.
        end_probability: The chance that it ends then. These sum to 1. The end and the rebate at a
            barrier that is watched continuously count on the next of `times`.
        expected_life: The mean of `times` by those chances.
    """

    times: Float[Array, "*batch dates"]
    expected: Float[Array, "*batch dates"]
    end_probability: Float[Array, "*batch dates"]
    expected_life: Float[Array, "*batch"]

    def _columns(self) -> Columns:
        return {
            "time": self.times,
            "expected": self.expected,
            "end_probability": self.end_probability,
        }


def _with_innermost(contract: Contract, inner: Contract) -> Contract:
    return inner if len(contract._parts()) == 1 else contract._with(contract=inner)


def _slopes(method: Method, contract: Contract, market: Market, model: Model) -> tuple:
    tagged: Any = contract._parts()[-1]

    def total(extra: Array, bonus: Array) -> Array:
        moved = _with_innermost(contract, tagged._with(extra=extra, bonus=bonus))
        return method.price(moved, market, model).sum()

    return jax.grad(total, (0, 1))(tagged.extra, tagged.bonus)


_SLOPES = Task(_slopes, "expected cash flows", reverse_mode=True)


def _times(terms: Terms, knocks_out: bool) -> np.ndarray:
    """For each of a flat batch."""
    expiry = terms.expiry[:, None]
    fixings_only = terms.path is not None
    looks = terms.barriers.times if terms.barriers is not None and knocks_out else None
    given = [
        x
        for x in (None if fixings_only else terms.dates, terms.exercise_times, looks)
        if x is not None
    ]
    if is_traced((given, expiry)):
        raise ValueError("cashflows cannot trace a contract's dates, which decide its shape")
    times = np.hstack([np.broadcast_to(x, (len(expiry), x.shape[-1])) for x in (*given, expiry)])
    times = np.sort(np.where((times > 0) & (times < expiry - SAME_DATE), times, expiry))
    times = np.sort(np.where(np.diff(times, prepend=0.0) > 2 * _MOMENT, times, np.inf))
    return np.where(times < np.inf, times, 0.0)[:, : (times < np.inf).sum(1).max(initial=1)]


def _by_tags(inputs: tuple, method: Method | None, times: np.ndarray, knocks_out: bool) -> tuple:
    """The expected payments and the chances of ending."""
    (contract, market, model), inner, live = inputs, inputs[0]._parts()[-1], times > 0
    early, count = live & (times < inner.expiry[:, None]), times.shape[1]
    # A second date just after each tells an end on it from a touch before the next.
    dates = np.hstack([times, (times + _MOMENT) * early]) if knocks_out else times
    if (own := inner.dates()) is not None and inner._path_form() is not None:
        dates = np.hstack(
            [dates, own * ~(abs(own[..., None] - times[:, None]) <= SAME_DATE).any(-1)]
        )
    paid, alive = dispatch(
        _SLOPES, _with_innermost(contract, Tagged(inner, dates)), market, model, method
    )
    xp = namespace(paid, market)
    growth = xp.exp(interest(market._assets()[0], dates.T)).T * (dates > 0)
    paid, alive = xp.asarray(paid) * growth, xp.asarray(alive) * growth
    reaches = alive[:, :count]
    if not knocks_out:
        return paid[:, :count], reaches - xp.pad(reaches[:, 1:], [(0, 0), (0, 1)])
    leaves = alive[:, count : 2 * count]
    knock, starts = inner.barriers(), xp.pad(leaves[:, :-1], [(0, 0), (1, 0)], constant_values=1.0)
    rebates = xp.reshape(knock.rebate * ~knock.inward, (-1, 1)) * (starts - reaches)
    return paid[:, :count] + rebates, starts - leaves


@standard_arithmetic
def cashflows(
    contract: Contract, market: Market, model: Model, *, method: Method | None = None
) -> CashFlows:
    """The expected payments of a batch of contracts. The arguments are those of `price`.

    They are the slopes of the price in a tag on each date, so one backward pass gives them all, on
    the grid or in a simulation. Discounted, they sum to the price.

    Raises:
        ValueError: For an American, which has no dates; or a Bermudan that must first knock in.
    """
    batch = Batch.of(as_priced(contract, market, model))
    contract, market, model = inputs = batch.inputs()
    terms, xp = contract._terms(), namespace(inputs)
    require("expiry", terms.expiry, terms.expiry > 0, "after today, for there to be cash flows")
    if may_be(terms.american):
        raise ValueError("an American may end at any time: give it dates, as a Bermudan")
    knock, bermudan = terms.barriers, terms.exercise_times is not None
    if knock is not None and bermudan and may_be(knock.inward & contract.is_bermudan):
        raise ValueError("cashflows does not take a Bermudan that must first knock in")
    knocks_out = knock is not None and may_be(~knock.inward)
    times = _times(terms, knocks_out)
    if bermudan or knocks_out or times.shape[1] > 1:
        if terms.rules is None:
            raise ValueError(
                "cashflows takes early exercise on two assets as a BestOf, WorstOf or Basket"
            )
        expected, ends = _by_tags(inputs, method, times, knocks_out)
        check_finite(expected.sum(-1).reshape(batch.shape))
    else:
        worth = xp.asarray(price(*inputs, method=method))
        expected, ends = (
            (worth * xp.exp(interest(market._assets()[0], terms.expiry)))[:, None],
            1 + 0 * times,
        )
    xp = namespace(expected, ends)
    ends = xp.clip(ends, 0.0, 1.0)
    valid = xp.where(xp.broadcast_to(batch.valid, batch.shape), 1.0, np.nan)[..., None]
    times, expected, ends = (
        x.reshape(*batch.shape, times.shape[1]) * valid for x in (times, expected, ends)
    )
    return CashFlows(*jax.device_put((times, expected, ends, (times * ends).sum(-1))))
