"""The steps of a path, which land on every date of the terms and of each asset."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from jaxfd._description.paths import Extreme
from jaxfd._description.terms import Terms
from jaxfd._description.times import JUST, SAME_DATE
from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import may_be
from jaxfd._methods.lowering import Description
from jaxfd._numerics.arrays import is_traced, namespace

USUAL_STEPS = 64
"""The fewest steps to expiry, where those from one date to the next would not be exact."""

# A rough sample keeps about this many looks at the barriers.
_ROUGH_STEPS = 40
# An option that has expired is walked for this long, and what it pays is then ignored.
_HARMLESS_LIFE = 1e-3

Flags = Bool[Any, " steps"]


def has_bias(terms: Terms, assets: Sequence[Any]) -> Numbers:
    """Whether the price depends on the steps between dates. The `assets` may be their models."""
    found = (
        terms.american
        | terms.accrues
        | (not all(x.constant_vol or x._diffuses_evenly for x in assets))
    )
    if terms.barriers is not None:
        found = found | terms.barriers.is_continuous
    return found | terms.path.is_continuous if isinstance(terms.path, Extreme) else found


def schedules(description: Description, looks: bool = True) -> list[Numbers]:
    """Every time that a step must end on, in no order. Those outside the life do not count."""
    terms, process = description
    acts: list[Numbers] = [terms.dates, terms.barriers.times if terms.barriers and looks else None]
    for asset in process.assets:
        if (dividends := asset.market.dividends) is not None:
            acts.append(dividends.times * dividends.paid_by(terms.expiry))
    acts = [x.ravel() for x in acts if x is not None]
    if may_be(terms.american):
        # An American holder may exercise just before each of these.
        acts += [(x - JUST) * terms.american for x in acts]
    others = terms.exercise_times, terms.break_times, *(x.break_times for x in process.assets)
    return acts + [x.ravel() for x in others if x is not None]


class PathTimes(NamedTuple):
    """Steps that are equal between dates. Any that are not needed come last, and have no length.

    Attributes:
        applies: Whether the rules for a date apply at its end, which is before expiry.
        looks: Whether barriers are watched there, if they are watched on dates.
        exercisable: Whether the holder may exercise there.
    """

    start: Float[Any, " steps"]
    end: Float[Any, " steps"]
    live: Flags
    applies: Flags
    looks: Flags
    exercisable: Flags

    @staticmethod
    def of(description: Description, steps: int | None, length: int, split: int = 1) -> "PathTimes":
        """With no step longer than the life over `steps`, and each then cut into `split` parts.

        It is in NumPy if the dates are. There is room for `length` steps before they are cut.
        """
        terms, dates = description.terms, schedules(description)
        wanted = (
            steps or 1 + (USUAL_STEPS - 1) * has_bias(terms, description.process.assets).ravel()[0]
        )
        xp = namespace(dates, terms.expiry, wanted)
        expiry = xp.where(terms.expiry > 0, terms.expiry, _HARMLESS_LIFE)
        times = xp.concatenate([*dates, expiry])
        closes = xp.sort(xp.where((times > 0) & (times < expiry - SAME_DATE), times, expiry))
        opens = xp.concatenate([0 * expiry, closes[:-1]])
        needed = xp.ceil(wanted * _held(closes - opens) / _held(expiry) - 1e-9)
        apart = (closes - opens > SAME_DATE) | (opens == 0)
        counts = split * (xp.maximum(needed, 1) * apart).astype(int)
        totals, index = xp.cumsum(counts), np.arange(split * length)
        interval = xp.minimum(xp.searchsorted(totals, index, side="right"), len(closes) - 1)
        left = (totals[interval] - index - 1) / xp.maximum(counts[interval], 1)
        live, early = index < totals[-1], index < totals[-1] - 1
        end = xp.where(early, closes[interval] - left * (closes - opens)[interval], expiry)
        table = PathTimes(xp.concatenate([0 * expiry, end[:-1]]), end, live, live, live, live)
        knock, exercisable = terms.barriers, table.holds(terms.exercise_times) | terms.american
        return table._replace(
            applies=table.holds(terms.dates) & early,
            looks=table.holds(knock and knock.times),
            exercisable=exercisable & early,
        )

    def kept(self, description: Description) -> Flags:
        """The steps whose ends a rough sample keeps: all that must be, and a few of the looks."""
        xp, count = namespace(self), self.live.sum()
        number = np.arange(1, len(self.end) + 1)
        needed = self.holds(xp.concatenate(schedules(description, looks=False)))
        return self.live & (needed | (number % -(-count // _ROUGH_STEPS) == 0) | (number == count))

    def merged(self, kept: Flags, length: int) -> "PathTimes":
        """With room for `length` steps, each of which ends where one that is `kept` does."""
        ends = jnp.flatnonzero(kept, size=length, fill_value=len(kept) - 1)
        live, end = jnp.arange(length) < kept.sum(), self.end[ends]
        looks = jnp.diff(jnp.cumsum(self.looks)[ends], prepend=0) > 0
        start = jnp.concatenate([self.start[:1], end[:-1]])
        return PathTimes(start, end, live, self.applies[ends], looks, self.exercisable[ends])

    def due(self, times: Numbers) -> Bool[Any, "steps times"]:
        """Which step ends on each of `times`."""
        times, start = times.ravel(), self.start + SAME_DATE * (self.start > 0)
        return (times > start[:, None]) & (times <= self.end[:, None] + SAME_DATE)

    def holds(self, times: Numbers | None) -> Flags:
        """Which steps end on one of `times`."""
        return self.live & (times is not None and self.due(times).any(1))

    @property
    def is_stop(self) -> Flags:
        """Whether anything may be paid or decided at its end, before expiry."""
        return self.applies | self.exercisable

    def stops(self, count: int) -> Int[Any, " count+1"]:
        """The steps that are stops, and then the last as often as it takes."""
        last = len(self.end) - 1
        return jnp.append(jnp.flatnonzero(self.is_stop, size=count, fill_value=last), last)


def _held(x: Numbers) -> Numbers:
    return lax.stop_gradient(x) if is_traced(x) else x
