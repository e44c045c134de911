"""The time steps of a path, which land on every ex-date, exercise date and break in the vol."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market, carry
from jaxfd._methods.events import events_of
from jaxfd._models.base import Model
from jaxfd._numerics import safe


class Steps(NamedTuple):
    """Steps along the first axis, and options along the second.

    An option's own steps come first, so the random numbers it meets do not depend on its batch.

    Attributes:
        live: Whether the option uses the step. The rest have no length.
        start, end: Its times.
        growth: The log of the forward's growth over it.
        cash: The dividend paid at its start.
        next_cash: The dividend paid at its end.
        share: Its share of the time left at its start.
        exercisable: Whether the holder may exercise at its end, expiry aside.
    """

    live: Array
    start: Array
    end: Array
    growth: Array
    cash: Array
    next_cash: Array
    share: Array
    exercisable: Array


def steps_of(
    contract: Contract, market: Market, model: Model, wanted: Array | int, most: int, split: int = 1
) -> Steps:
    """Steps no longer than the life over `wanted` (at `most`), each cut into `split` equal parts.

    They are equal between events, so they move smoothly with the dates and none is a sliver.
    """
    expiry = contract.expiry[None]
    times, cash, exercise = (x[::-1] for x in events_of(contract, market, model)[:3])
    none = jnp.zeros_like(expiry)
    opens, closes = jnp.concatenate([none, times]), jnp.concatenate([times, expiry])
    needed = jnp.ceil(wanted * safe.divide(closes - opens, expiry) - 1e-9)
    # An interval of no length still takes a step, to carry its event.
    counts = split * jnp.where(closes > 0, jnp.maximum(lax.stop_gradient(needed), 1), 0).astype(int)
    totals = jnp.cumsum(counts, axis=0)
    index = jnp.arange(split * (most + len(times)))[:, None]
    interval = jnp.minimum(jnp.sum(index[:, None] >= totals, axis=1), len(times))

    def own(x: Array) -> Array:
        return jnp.take_along_axis(x, interval, axis=0)

    live, place, count = index < totals[-1], index - own(totals - counts), own(counts)
    last = place + 1 >= count
    inside = own(opens) + own(closes - opens) * (place + 1) / jnp.maximum(count, 1)
    end = jnp.where(last, own(closes), inside)
    start = jnp.concatenate([none, end[:-1]])
    paid = jnp.where(live & (place == 0), own(jnp.concatenate([none, cash])), 0.0)
    on_date = last & own(jnp.concatenate([exercise, none > 0]))
    return Steps(
        live=live,
        start=start,
        end=end,
        growth=carry(market, end) - carry(market, start),
        cash=paid,
        next_cash=jnp.concatenate([paid[1:], none]),
        share=lax.stop_gradient(safe.divide(end - start, expiry - start)),
        exercisable=(index + 1 < totals[-1]) & (contract.is_american | on_date),
    )


def drops_at_ends(steps: Steps, market: Market) -> Array:
    """All the cash paid on the date at which each step ends."""
    if (dividends := market.dividends) is None:
        return jnp.zeros_like(steps.end)
    return jnp.sum(dividends.amounts * (dividends.times == steps.end[..., None]), axis=-1)
