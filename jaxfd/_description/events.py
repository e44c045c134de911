"""The dates on which something happens, in the order that every method follows."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfd._description.process import Asset
from jaxfd._description.terms import Terms
from jaxfd._description.times import SAME_DATE, is_among
from jaxfd._inputs.fields import may_be
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.safe import is_differentiated


class Events(NamedTuple):
    """Events from the latest to the earliest, then unused entries at time zero.

    A date may have several entries, so that the price has a slope in each one's time.

    Attributes:
        dividends: The cash by which the spot drops.
        exercise: Whether a Bermudan holder may exercise.
        applies: Whether the rules for a date apply, if there are dates.
        watches: Whether barriers are watched, if there are any.
        fractions: The share of itself by which the spot drops, before any cash, if any is paid so.
        acts: Whether anything happens but a change in a coefficient, if anything can.
    """

    times: Float[Array, "events lanes"]
    dividends: Float[Array, "events lanes"]
    exercise: Bool[Array, "events lanes"]
    applies: Bool[Array, "events lanes"] | None = None
    watches: Bool[Array, "events lanes"] | None = None
    fractions: Float[Array, "events lanes"] | None = None
    acts: Bool[Array, "events lanes"] | None = None

    @property
    def drops(self) -> Bool[Array, "events lanes"]:
        """Whether the spot drops."""
        return (self.dividends > 0) | (self.fractions is not None and self.fractions > 0)

    @property
    def value_jumps(self) -> Bool[Array, "events lanes"]:
        """Whether the value jumps, so that an American holder may want to exercise just before."""
        flags = (x for x in (self.applies, self.watches) if x is not None)
        return functools.reduce(operator.or_, flags, self.drops)

    @property
    def kept(self) -> Array | float:
        """The share of the spot that a proportional dividend leaves."""
        return 1.0 if self.fractions is None else 1 - self.fractions

    def soonest(self, among: Bool[Array, "events lanes"], expiry: Array) -> Array:
        """The share of the life that passes before the first of some events: all, if none."""
        first = jnp.min(jnp.where(among, self.times, expiry), axis=0, initial=jnp.inf)
        return jnp.minimum(first / expiry, 1.0)


class _Source(NamedTuple):
    """One kind of event, along the last axis."""

    times: Array
    counts: Array
    cash: Array | float = 0.0
    exercise: bool = False
    fraction: Array | float = 0.0
    acts: bool = True

    def columns(self) -> tuple[Array, ...]:
        """Times, cash, exercise, fractions and whether it acts: zeros where it does not count."""
        times, cash, fraction = (
            jnp.where(self.counts, x, 0.0) for x in (self.times, self.cash, self.fraction)
        )
        return times, cash, self.counts & self.exercise, fraction, self.counts & self.acts


def events_of(terms: Terms, asset: Asset) -> Events:
    """Merge observations, exercise dates, ex-dates and the times at which a coefficient jumps.

    Events of one date happen in this order, on every grid and in every simulation:

    1. An American holder may exercise, before anything else has happened.
    2. The spot drops, by any proportional dividend and then by any cash.
    3. Barriers are watched, at the lower spot.
    4. The contract pays its cash, may end, and fixes its state.
    5. A Bermudan holder may exercise; the holder makes any choice, and then the issuer does.
    6. The option expires.
    """
    expiry, market = terms.expiry, asset.market

    def breaks(times: Array, matter: Array | bool = True, acts: bool = False) -> _Source:
        times = jnp.broadcast_to(times, (len(expiry), times.shape[-1]))
        return _Source(times, matter & (times > 0) & (times < expiry[:, None]), acts=acts)

    changes = [x for x in (asset.break_times, terms.break_times) if x is not None]
    sources = [breaks(asset.break_times)]
    # A forward rate jumps at a curve's node. The frame absorbs that, but exercise feels it.
    for rate in (market.rate, market.dividend_yield):
        if isinstance(rate, ZeroCurve) and may_be(terms.american):
            sources.append(breaks(lax.stop_gradient(rate.times), terms.american[:, None]))
    if terms.break_times is not None:
        sources.append(breaks(terms.break_times, acts=True))
    if (observations := terms.observations()) is not None:
        sources.append(_Source(_snapped(observations[0], expiry, market), observations[1]))
    if terms.exercise_times is not None:
        sources.append(_Source(terms.exercise_times, terms.exercise_times > 0, exercise=True))
    fractions = None
    if (dividends := market.dividends) is not None:
        dates, cash, fractions = dividends.times, dividends.amounts, dividends.fractions
        sources.append(_Source(dates, dividends.due(cash, expiry), cash))
        if fractions is not None:
            sources.append(_Source(dates, dividends.due(fractions, expiry), fraction=fractions))
    columns = zip(*(source.columns() for source in sources), strict=True)
    # The sort is stable, so exercise on an ex-date sees the spot after the drop.
    merged = (jnp.concatenate(x, axis=1).T for x in columns)
    times, cash, exercise, shares, acts = _latest_first(*merged)
    if len(times) > max(1, 0 if dividends is None else dividends.times.shape[-1]):
        # An entry adds nothing if the next one has the same date and does as much.
        idle = (
            (times[:-1] == times[1:]) & (cash + shares == 0)[:-1] & (exercise[:-1] <= exercise[1:])
        )
        # One keeps its place if the price's slope in its time, or in its size of zero, is wanted.
        sloped = [(x, x) for x in changes]
        if dividends is not None and fractions is not None:
            sloped += [(dividends.times, x) for x in (dividends.amounts, fractions)]
        for when, term in sloped:
            if is_traced(term) and term.size:
                idle &= ~jnp.any((times[:-1, :, None] == when) & (is_differentiated(term) > 0), -1)
        kept = jnp.concatenate([~idle, jnp.ones_like(idle[:1])])
        times, cash, exercise, shares, acts = _latest_first(
            jnp.where(kept, times, 0.0), cash, exercise & kept, shares, acts
        )
    last = times != jnp.roll(times, -1, axis=0).at[-1:].set(-1.0)
    events = Events(times, cash, exercise, fractions=None if fractions is None else shares)
    if any(source.acts and source.times.size for source in sources):
        # Those that only change a coefficient come first on their date, and go with the rest.
        events = events._replace(acts=(times > 0) & (acts | ~last))
    return _with_conditions(terms, events, last)


def _with_conditions(terms: Terms, events: Events, last: Array) -> Events:
    """Give the rules and the barriers to one entry of their date each, whose `last` is marked."""
    times = events.times
    if terms.dates is not None:
        needed = events.exercise | events.drops | last
        first = needed & ~jnp.roll(needed & ~last, 1, axis=0)
        events = events._replace(applies=first & is_among(times, terms.dates))
    if (knock := terms.barriers) is None:
        return events

    def whole(sizes: Array) -> Array:
        """The last entry takes all the date's drops, so that no jump is ever interpolated."""
        return jnp.where(last, jnp.sum((times[:, None] == times) * sizes, axis=1), 0.0)

    if events.fractions is not None:
        events = events._replace(fractions=-jnp.expm1(whole(jnp.log1p(-events.fractions))))
    watches = last & is_among(times, knock.times) & knock.is_open(times)
    return events._replace(dividends=whole(events.dividends), watches=watches)


def _snapped(times: Array, expiry: Array, market: Market) -> Array:
    """`times`, moved onto an ex-date or the expiry where only rounding parts them."""
    dates = expiry[:, None]
    if market.dividends is not None:
        dates = jnp.concatenate([market.dividends.times, dates], axis=1)
    near = jnp.abs(times[:, :, None] - dates[:, None]) <= SAME_DATE
    return jnp.where(near.any(-1), jnp.take_along_axis(dates, near.argmax(-1), axis=1), times)


def _latest_first(times: Array, *others: Array) -> list[Array]:
    order = jnp.argsort(-times, axis=0, stable=True)
    return [jnp.take_along_axis(x, order, 0) for x in (times, *others)]
