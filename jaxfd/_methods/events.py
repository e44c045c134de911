"""The dates on which something happens, in the order that every method follows."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfd._contracts.base import Contract
from jaxfd._contracts.exercise import SAME_DATE
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import is_traced
from jaxfd._numerics.safe import is_differentiated


class Events(NamedTuple):
    """Events from the latest to the earliest, then unused entries at time zero.

    A date may have several entries, so that the price has a slope in each one's time.

    Attributes:
        dividends: The cash by which the spot drops.
        exercise: Whether a Bermudan holder may exercise.
        applies: Whether the contract's `cash`, `ends` and `fix` apply, if it has dates.
        watches: Whether its barriers are watched, if it has any.
    """

    times: Float[Array, "events lanes"]
    dividends: Float[Array, "events lanes"]
    exercise: Bool[Array, "events lanes"]
    applies: Bool[Array, "events lanes"] | None = None
    watches: Bool[Array, "events lanes"] | None = None

    def soonest(self, among: Bool[Array, "events lanes"], expiry: Array) -> Array:
        """The share of the life that passes before the first of some events."""
        first = jnp.min(jnp.where(among, self.times, expiry), axis=0, initial=jnp.inf)
        return first / expiry


def jumps(events: Events) -> Bool[Array, "... lanes"]:
    """Whether the value jumps, so that an American holder may want to exercise just before."""
    flags = (x for x in (events.applies, events.watches) if x is not None)
    return functools.reduce(operator.or_, flags, events.dividends > 0)


def is_among(times: Float[Array, "... lanes"], dates: Numbers | None) -> Array:
    """Which of `times` are, to rounding, one of the `dates` after today."""
    if dates is None:
        return jnp.zeros(times.shape, bool)
    return jnp.any((dates > 0) & (jnp.abs(dates - times[..., None]) <= SAME_DATE), axis=-1)


def events_of(contract: Contract, market: Market, model: Model) -> Events:
    """Merge observations, exercise dates, ex-dates and the times at which a coefficient jumps.

    Events of one date happen in this order, on every grid and in every simulation:

    1. An American holder may exercise, before anything else has happened.
    2. The spot drops by the dividend.
    3. Barriers are watched, at the lower spot.
    4. The contract pays its cash, may end, and fixes its state.
    5. A Bermudan holder may exercise, or the option expires.
    """
    expiry = contract.expiry

    def breaks(times: Array, matter: Array | bool) -> tuple:
        times = jnp.broadcast_to(times, (len(expiry), times.shape[-1]))
        return times, matter & (times > 0) & (times < expiry[:, None]), 0.0, False

    # Each source: its times, which of them count, its cash, and whether exercise is allowed.
    sources = [breaks(model.break_times(), True)]
    # A forward rate jumps at a curve's node. The frame absorbs that, but exercise feels it.
    for rate in (market.rate, market.dividend_yield):
        if isinstance(rate, ZeroCurve):
            sources.append(breaks(lax.stop_gradient(rate.times), contract.is_american[:, None]))
    if (observations := contract.observations()) is not None:
        sources.append((_snapped(observations[0], expiry, market), observations[1], 0.0, False))
    if contract.exercise_times is not None:
        sources.append((contract.exercise_times, contract.exercise_dates(), 0.0, True))
    if (dividends := market.dividends) is not None:
        sources.append((dividends.times, dividends.paid_by(expiry), dividends.amounts, False))
    columns = [
        (jnp.where(counts, times, 0.0), jnp.where(counts, cash, 0.0), counts & exercise)
        for times, counts, cash, exercise in sources
    ]
    times, cash, exercise = (jnp.concatenate(part, axis=1).T for part in zip(*columns, strict=True))
    # The sort is stable, so exercise on an ex-date sees the spot after the drop.
    times, cash, exercise = _latest_first(times, cash, exercise)
    if len(times) > max(1, 0 if dividends is None else dividends.times.shape[-1]):
        # An entry adds nothing if the next one has the same date and does as much.
        idle = (times[:-1] == times[1:]) & (cash[:-1] == 0) & (exercise[:-1] <= exercise[1:])
        # A jump in the vol keeps its own entry if the price's slope in its time is wanted.
        if is_traced(jumps := model.break_times()) and jumps.size:
            idle &= ~jnp.any((times[:-1, :, None] == jumps) & (is_differentiated(jumps) > 0), -1)
        kept = jnp.concatenate([~idle, jnp.ones_like(idle[:1])])
        times, cash, exercise = _latest_first(jnp.where(kept, times, 0.0), cash, exercise & kept)
    events = Events(times, cash, exercise)
    return events if contract.plain else _with_conditions(contract, events)


def _with_conditions(contract: Contract, events: Events) -> Events:
    """Give the contract's own conditions to one entry of their date each."""
    times, cash, exercise = events[:3]
    last = times != jnp.roll(times, -1, axis=0).at[-1:].set(-1.0)
    if (dates := contract.dates()) is not None:
        acts = exercise | (cash > 0) | last
        first = acts & ~jnp.roll(acts & ~last, 1, axis=0)
        events = events._replace(applies=first & is_among(times, dates))
    if (knock := contract.barriers()) is not None:
        # The last entry takes all the date's cash too, so that no jump is ever interpolated.
        cash = jnp.where(last, jnp.sum((times[:, None] == times) * cash, axis=1), 0.0)
        events = events._replace(dividends=cash, watches=last & is_among(times, knock.times))
    return events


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


def accrues(contract: Contract) -> bool:
    """Whether the contract has a state that moves between dates."""
    one = jnp.ones_like(contract.expiry)
    return contract.accrue(one, one, one / 2, one) is not None


def at_expiry(contract: Contract, spot: Array, state: Array, final: Numbers | None = None) -> Array:
    """What is paid at expiry, any date then included. `final` stands in for the payoff."""
    time, dates = contract.expiry, contract.dates()
    applies, at = is_among(time, dates), (spot, state, time)
    if final is None:
        final = contract.path_payoff(
            spot, state if dates is None else jnp.where(applies, contract.fix(*at), state), time
        )
    if dates is None:
        return final
    return jnp.where(applies, contract.cash(*at) + jnp.where(contract.ends(*at), 0.0, final), final)
