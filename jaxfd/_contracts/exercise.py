"""When a contract expires, and when it may be taken early."""

import inspect
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxfd._description.times import SAME_DATE
from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_events,
    as_names,
    as_numbers,
    first_failure,
    require,
)
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, Input, Leaf, Padding, may_be, number, worded
from jaxfd._numerics.arrays import namespace

_STYLES = {"european": 0.0, "bermudan": 1.0, "american": 2.0}


def rises(times: Numbers) -> Numbers:
    """Whether each time but the first is later than the one before, or is padding."""
    xp, later = namespace(times), times[..., 1:]
    padding = xp.flip(xp.cumsum(xp.flip(later != 0, -1), -1), -1) == 0
    return padding | (later > times[..., :-1] + SAME_DATE)


class Exercisable(Input):
    """An expiry and a style of exercise."""

    expiry: Numbers = number(NON_NEGATIVE)
    style: Numbers = worded("exercise", _STYLES)
    exercise_times: Numbers | None = number(FINITE, axes=1, padding=Padding.ZEROS)

    def _set_exercise(
        self, expiry: NumberLike | None, exercise: Words, exercise_times: NumberLike | None
    ) -> None:
        self.expiry = as_numbers("expiry", expiry)
        self.style = as_codes("exercise", exercise, _STYLES)
        given = exercise_times is not None
        self.exercise_times = as_events("exercise_times", exercise_times) if given else None
        if not given and may_be(self.is_bermudan):
            _, where = first_failure(np.asarray(~self.is_bermudan))
            raise ValueError(f"exercise is 'bermudan'{where}, which needs exercise_times")
        if given and self.style.ndim == 0 and not self.is_bermudan:
            raise ValueError(f"exercise_times needs exercise='bermudan', got {self.exercise!r}")

    def _set_schedule(self, times: NumberLike) -> Numbers:
        """Make it a European that expires at the last of `times`, and return those."""
        times = as_events("times", times)
        Leaf("times", times, FINITE).check()
        last = times.max(-1, initial=0.0)
        require("the last of times", last, last > 0, "after today")
        require("times", times[..., 1:], rises(times), "rising, before any zeros that pad the end")
        self._set_exercise(last, "european", None)
        return times

    def _arguments(self) -> dict[str, object]:
        """Without the terms that its constructor sets for itself."""
        taken = inspect.signature(type(self)).parameters
        implied = {"expiry", "exercise"} - {*taken} if "terms" not in taken else set()
        return {name: x for name, x in super()._arguments().items() if name not in implied}

    @property
    def exercise(self) -> Words:
        """`"european"`, `"bermudan"` or `"american"`, or an array of them."""
        return as_names(self.style, _STYLES)

    @property
    def is_european(self) -> Numbers:
        return self.style == _STYLES["european"]

    @property
    def is_bermudan(self) -> Numbers:
        return self.style == _STYLES["bermudan"]

    @property
    def is_american(self) -> Numbers:
        return self.style == _STYLES["american"]

    def exercise_dates(self) -> Numbers:
        """Which `exercise_times` are chances to exercise after today and before expiry."""
        times: Numbers = self.exercise_times
        return self.is_bermudan[..., None] & (times > 0) & (times < self.expiry[..., None])

    def living(self) -> Self:
        """An expired option is solved for some harmless life, and then `unless_decided`."""
        life = jnp.where(self.expiry > 0, self.expiry, 1e-3)
        return eqx.tree_at(lambda contract: contract.expiry, self, life)
