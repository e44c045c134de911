"""From what a user passes to the arrays that a field holds."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxfd._inputs.spellings import meanings_of
from jaxfd._numerics.arrays import is_traced

Numbers: TypeAlias = jax.Array | np.ndarray
"""A NumPy array, a JAX array or a tracer. Constructors also take scalars and lists."""

NumberLike = ArrayLike | Sequence["NumberLike"]
"""What a constructor takes for a numeric field."""

Words: TypeAlias = str | Sequence["Words"] | np.ndarray
"""A word such as `"call"`, or an array of them."""

MAX_EVENTS = 1000
DAYS_PER_YEAR = 365.0

# The names of the fields that hold years.
_YEARS = re.compile(r"(expiry|times?|years|dates)$")
_DATE = re.compile(r"\s*\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")


def _is_date(value: object) -> bool:
    dated = isinstance(value, dt.date | np.datetime64)
    return dated or (isinstance(value, str) and bool(_DATE.match(value)))


def _in_years(name: str, given: np.ndarray) -> np.ndarray:
    """Timedeltas as years of 365 days. A date has no length until a clock gives it one."""
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "D") / DAYS_PER_YEAR
    if given.dtype.kind not in "MOUT":
        return given
    if (date := next(filter(_is_date, given.flat), None)) is not None:
        raise ValueError(
            f"{name} is in years from today, got the date {date}: "
            "convert dates with fd.Clock(today).years(dates)"
        )
    if given.dtype.kind != "O":
        return given
    year = dt.timedelta(DAYS_PER_YEAR)
    spans = (x / year if isinstance(x, dt.timedelta | np.timedelta64) else x for x in given.flat)
    return np.fromiter(spans, object, given.size).reshape(given.shape)


def _frozen(numbers: np.ndarray) -> np.ndarray:
    numbers.setflags(write=False)
    return numbers


def as_numbers(name: str, value: Any) -> Numbers:
    """`value` as an immutable floating-point array. A field of years takes timedeltas too."""
    if isinstance(value, float | int):
        return _frozen(np.array(value, float))
    if isinstance(value, list | tuple) and is_traced(value):
        value = jnp.asarray(value)
    if isinstance(value, jax.Array):
        return value if value.dtype in (jnp.float32, jnp.float64) else value.astype(float)
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        given = np.asarray("ragged")
    if given.dtype.kind not in "biuf" and _YEARS.search(name):
        given = _in_years(name, given)
    try:
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        numbers = np.array(given, np.float32 if given.dtype == np.float32 else float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number or a rectangular array of numbers, got {value!r:.80}"
        ) from None
    return _frozen(numbers)


def as_codes(name: str, value: Any, codes: dict[str, float]) -> np.ndarray:
    """Words, spelled as in any file, as floating-point codes, which JAX can batch and trace."""
    if isinstance(value, str) and value in codes:
        return _frozen(np.array(codes[value], float))
    if is_traced(value):
        raise ValueError(f"{name} holds text and cannot be traced; pass the whole contract instead")
    given = np.asarray(value)
    given = (given.astype(object) if given.dtype.kind == "T" else given).astype(str)
    result = np.full(given.shape, np.nan)
    for word, code in codes.items():
        result[given == word] = code
    while np.isnan(result).any():
        index, where = first_failure(~np.isnan(result))
        spelled = str(given[index])
        if not (meant := codes.keys() & meanings_of(spelled)):
            choices = " or ".join(map(repr, codes))
            raise ValueError(f"{name} must be {choices}, got {spelled!r}{where}")
        result[given == spelled] = codes[meant.pop()]
    return _frozen(result)


def unless_zero(name: str, value: Any) -> Numbers | None:
    """As `as_numbers`, for a term that most leave out: a plain zero or `False` gives `None`.

    Code for the term is then never compiled.
    """
    absent = value is None or (isinstance(value, int | float | np.bool_) and value == 0)
    return None if absent else as_numbers(name, value)


def optional(name: str, value: Any) -> Numbers | None:
    return None if value is None else as_numbers(name, value)


def require(name: str, value: Numbers, holds: Numbers, requirement: str) -> None:
    """Raise unless a condition on `value` `holds` everywhere, if that can be known."""
    if not is_traced((value, holds)) and not np.all(holds):
        index, where = first_failure(np.asarray(holds))
        got = np.broadcast_to(value, np.shape(holds))[index]
        raise ValueError(f"{name} must be {requirement}, got {got}{where}")


def as_series(name: str, value: Any) -> Numbers:
    """As `as_numbers`, with at least one axis."""
    numbers = as_numbers(name, value)
    return numbers[None] if numbers.ndim == 0 else numbers


def as_events(name: str, value: Any) -> Numbers:
    """As `as_series`, for a schedule of events: each costs time steps, so they are limited."""
    events = as_series(name, value)
    if events.shape[-1] > MAX_EVENTS:
        raise ValueError(f"{name} has {events.shape[-1]} entries; the limit is {MAX_EVENTS}")
    return events


def check_integer(name: str, value: Any, least: int, most: int) -> None:
    """Raise unless a setting is a whole number within its limits."""
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise ValueError(f"{name} must be an integer from {least} to {most}, got {value!r}")


def first_failure(holds: np.ndarray) -> tuple[tuple[int, ...], str]:
    """The index of the first false element, and the words that point to it."""
    index = tuple(int(i) for i in np.unravel_index(np.argmin(holds), holds.shape))
    if not index:
        return index, ""
    return index, f" at index {index[0] if len(index) == 1 else index}"


def as_names(value: Numbers, codes: dict[str, float]) -> Any:
    """The inverse of `as_codes`: a string, or an array of them."""
    names = np.select([np.asarray(value) == code for code in codes.values()], list(codes), "")
    return names.item() if names.ndim == 0 else names
