"""What is fixed when a simulation is compiled: the sizes of its arrays, and what it leaves out."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxfd._description.paths import Extreme
from jaxfd._description.terms import Terms
from jaxfd._inputs.fields import may_be
from jaxfd._methods.lowering import Description
from jaxfd._methods.simulation.timetable import USUAL_STEPS, PathTimes, has_bias, schedules
from jaxfd._numerics.arrays import is_traced

# A contract with more listed states than this is not valued in all of them, unless it must be.
_MOST_BRANCHES = 16
# A rough sample must have this many times fewer steps.
_WORTH_THINNING = 4

TRACED_LEVELS = 8
"""Room for so many jumps on a date, if the contract does not say where they are and is traced."""


class Streams(NamedTuple):
    """How many normals each step takes, for each purpose in turn."""

    spots: int
    factors: int
    jumps: int
    extreme: int

    def rows(self, purpose: str) -> slice:
        start = sum(self[: self._fields.index(purpose)])
        return slice(start, start + getattr(self, purpose))


class PathLayout(NamedTuple):
    """Each flag says what an option may need.

    Attributes:
        steps, stops: Room for so many, before the steps are `split`.
        rough_steps: Room for those of a rough sample, if one with fewer looks is worth having.
        wanted: The fewest steps to expiry, if the user has chosen that.
        states: In how many listed states it is valued at once. With 1, paths carry any state.
        levels: Room for so many jumps on a date, which have to be found.
        differenced: Whether its jumps cannot be located, so that its slopes are differences.
        bridged, looked: Whether barriers are watched continuously, and on dates.
        may_widen: Whether one step may be all that it takes.
        is_rough: Whether it is that of the rough sample.
    """

    steps: int
    rough_steps: int
    stops: int
    wanted: int | None
    streams: Streams
    states: int
    levels: int
    differenced: bool
    american: bool
    choices: bool
    bermudan: bool
    bridged: bool
    looked: bool
    knocks_in: bool
    knocks_out: bool
    biased: bool
    may_widen: bool
    split: int = 1
    is_rough: bool = False

    @staticmethod
    def of(description: Description, wanted: int | None) -> "PathLayout":
        """For one option. If its dates are traced, there is room for all that it might need."""
        terms, (assets, *_) = description
        dates, biased, knock = schedules(description), has_bias(terms, assets), terms.barriers
        american, stops = may_be(terms.american), _count(terms.dates, terms.exercise_times)
        steps = (wanted or (USUAL_STEPS if may_be(biased) else 1)) + _count(*dates)
        rough_steps = 0
        if not is_traced((dates, biased, terms.expiry)):
            table = PathTimes.of(description, wanted, steps)
            steps, stops = _rounded(table.live.sum()), _rounded(table.is_stop.sum())
            if table.looks.sum() > steps / 2 and not american:
                rough_steps = _rounded(table.kept(description).sum())
        choices = terms.rules is not None and terms.rules.has_choices()
        states, carried = branches(terms, choices), bool(terms.state_values())
        carried, count = carried and states == 1, len(assets)
        extreme = isinstance(terms.path, Extreme) and may_be(terms.path.is_continuous)
        streams = Streams(
            spots=count,
            factors=count * any(x.factor is not None for x in assets),
            jumps=2 * sum(x.jumps is not None for x in assets),
            extreme=int(extreme),
        )
        unknown = terms.has_jumps and (carried or terms.rules is None)
        return PathLayout(
            steps=steps,
            rough_steps=rough_steps * (_WORTH_THINNING * rough_steps <= steps),
            stops=steps if american else min(stops, steps),
            wanted=wanted,
            streams=streams,
            states=states,
            levels=TRACED_LEVELS * (not unknown and not terms.declares_jumps()),
            differenced=unknown,
            american=american,
            choices=choices,
            bermudan=terms.exercise_times is not None,
            bridged=knock is not None and may_be(knock.is_continuous),
            looked=knock is not None and may_be(~knock.is_continuous),
            knocks_in=knock is not None and may_be(knock.inward),
            knocks_out=knock is not None and may_be(~knock.inward),
            biased=may_be(biased),
            may_widen=knock is None and terms.dates is None and terms.exercise_times is None,
        )

    def joined(self, other: "PathLayout") -> "PathLayout":
        """One that serves the options of both."""
        pairs: Any = zip(self, other, strict=True)
        both = PathLayout._make(x if x == y else max(x, y) for x, y in pairs)
        return both if self.rough_steps and other.rough_steps else both._replace(rough_steps=0)

    @property
    def needs_policy(self) -> bool:
        return self.stops > 0 and (self.american or self.bermudan or self.choices)

    @property
    def length(self) -> int:
        """How many steps are walked."""
        return self.rough_steps if self.is_rough else self.steps * self.split

    @property
    def stop_count(self) -> int:
        return self.stops * (self.split if self.american else 1)

    def halved(self) -> "PathLayout":
        """With steps half as long."""
        return self._replace(split=2 * self.split)


def branches(terms: Terms, choices: bool) -> int:
    """In how many states a contract is valued at once."""
    values = terms.state_values()
    if any(x is None for x in values) or terms.accrues:
        return 1
    count = math.prod(np.size(x) for x in values)
    return count if count <= _MOST_BRANCHES or choices else 1


def _count(*dates: np.ndarray | None) -> int:
    return sum(x.size for x in dates if x is not None)


def _rounded(count: int) -> int:
    """Up by an eighth at most, so that similar schedules share their compiled code."""
    unit = 2 ** max(int(count).bit_length() - 4, 0)
    return -(-int(count) // unit) * unit
