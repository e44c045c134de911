"""The time steps of a path, which land on every ex-date, exercise date and break in the vol."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._description.events import events_of
from jaxfd._description.process import Asset
from jaxfd._description.terms import Terms
from jaxfd._description.times import JUST
from jaxfd._markets.market import Market, carry, escrow, is_escrowed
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
        kept: The share of the spot that a proportional dividend leaves at its start, if any is.
        escrow: What is set aside at its start, if dividends are escrowed.
    """

    live: Array
    start: Array
    end: Array
    growth: Array
    cash: Array
    next_cash: Array
    share: Array
    exercisable: Array
    kept: Array | None
    escrow: Array | None

    def dropped(self, spots: Array) -> Array:
        """After the dividends at its start."""
        return jnp.maximum((spots if self.kept is None else self.kept * spots) - self.cash, 0.0)


def steps_of(terms: Terms, asset: Asset, wanted: Array | int, most: int, split: int = 1) -> Steps:
    """Steps no longer than the life over `wanted` (at `most`), each cut into `split` equal parts.

    They are equal between events, so they move smoothly with the dates and none is a sliver.
    """
    expiry, market = terms.expiry[None], asset.market
    events = jax.tree.map(lambda x: x[::-1], events_of(terms, asset))
    times, cash, exercise = events[:3]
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

    def at_start(sizes: Array) -> Array:
        return jnp.where(live & (place == 0), own(jnp.concatenate([none, sizes])), 0.0)

    paid, aside = at_start(cash), escrow(market, start, terms.expiry) * (end > start)
    on_date = last & own(jnp.concatenate([exercise, none > 0]))
    at_will = terms.american & terms.allows_exercise(end - JUST * (end > start))
    return Steps(
        live=live,
        start=start,
        end=end,
        growth=carry(market, end) - carry(market, start),
        cash=paid,
        next_cash=jnp.concatenate([paid[1:], none]),
        share=lax.stop_gradient(safe.divide(end - start, expiry - start)),
        exercisable=(index + 1 < totals[-1]) & (at_will | (on_date & terms.allows_exercise(end))),
        kept=None if events.fractions is None else 1 - at_start(events.fractions),
        escrow=aside if is_escrowed(market) else None,
    )


def drops_on(times: Array, market: Market) -> tuple[Array, Array]:
    """The share of the spot that the dividends of each date leave, and the cash then taken."""
    cash, kept = jnp.zeros_like(times), jnp.ones_like(times)
    if (dividends := market.dividends) is not None:
        due = (dividends.times == times[..., None]) & (dividends.times > 0)
        cash = jnp.sum(dividends.amounts * due, axis=-1)
        if dividends.fractions is not None:
            kept = jnp.prod(1 - dividends.fractions * due, axis=-1)
    return kept, cash
