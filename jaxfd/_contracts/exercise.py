"""When a contract expires, and when it may be taken early."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxfd._inputs.conversions import (
    NumberLike,
    Numbers,
    Words,
    as_codes,
    as_events,
    as_names,
    as_numbers,
    first_failure,
)
from jaxfd._inputs.fields import FINITE, NON_NEGATIVE, Input, number, worded

_STYLES = {"european": 0.0, "bermudan": 1.0, "american": 2.0}

SAME_DATE = 1e-9
"""Times this close, in years, differ only by rounding."""

JUST = 2 * SAME_DATE
"""This much before a date, nothing has happened on it yet."""


class Exercisable(Input):
    """An expiry and a style of exercise."""

    expiry: Numbers = number(NON_NEGATIVE)
    style: Numbers = worded("exercise", _STYLES)
    exercise_times: Numbers | None = number(FINITE, axes=1, events=True)

    def _set_exercise(
        self, expiry: NumberLike | None, exercise: Words, exercise_times: NumberLike | None
    ) -> None:
        self.expiry = as_numbers("expiry", expiry)
        self.style = as_codes("exercise", exercise, _STYLES)
        given = exercise_times is not None
        self.exercise_times = as_events("exercise_times", exercise_times) if given else None
        if not given and self.is_bermudan.any():
            _, where = first_failure(np.asarray(~self.is_bermudan))
            raise ValueError(f"exercise is 'bermudan'{where}, which needs exercise_times")
        if given and self.style.ndim == 0 and not self.is_bermudan:
            raise ValueError(f"exercise_times needs exercise='bermudan', got {self.exercise!r}")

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
