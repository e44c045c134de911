"""What the user says about a chain, checked before the file is opened."""

import datetime as dt
from dataclasses import dataclass

from jaxfd._files.chains.venues import plain_ticker
from jaxfd._files.errors import InputError, quoted
from jaxfd._files.keywords import EXERCISES, KINDS, given_keyword
from jaxfd._files.numbers import parse_number
from jaxfd._files.settings import check_choice
from jaxfd._files.stamps import Stamp, find_clock, given_stamp

LISTED_EXERCISES = {word: style for word, style in EXERCISES.items() if style != "bermudan"}


@dataclass(frozen=True, kw_only=True)
class Given:
    spot: float | None
    date: Stamp | None
    exercise: str | None
    underlying: str | None
    expiry: Stamp | None
    expiry_unit: str | None
    kind: str | None
    settlement: dt.time | None

    @classmethod
    def parse(
        cls,
        *,
        spot: float | str | None,
        date: object,
        exercise: str | None,
        underlying: str | None,
        expiry: object,
        expiry_unit: str | None,
        kind: str | None,
        settlement: str | None,
        day_first: bool | None,
    ) -> "Given":
        check_choice("expiry_unit", expiry_unit, ("days", "years"))
        return cls(
            spot=None if spot is None else _spot(spot),
            date=given_stamp("date", date, day_first),
            exercise=given_keyword("exercise", exercise, LISTED_EXERCISES),
            underlying=plain_ticker(underlying) if underlying else None,
            expiry=given_stamp("expiry", expiry, day_first),
            expiry_unit=expiry_unit,
            kind=given_keyword("kind", kind, KINDS),
            settlement=None if settlement is None else _clock(settlement),
        )


def _spot(value: float | str) -> float:
    number, percent = parse_number(str(value))
    if percent or not number > 0:
        raise InputError(f"spot is {quoted(value)}; it must be a positive number like 238.5")
    return number


def _clock(value: str) -> dt.time:
    time, rest = find_clock(str(value))
    if time is None or rest.strip():
        raise InputError(
            f"settlement is {quoted(value)}, which is not a time like 16:00 or 13:00 Europe/Berlin"
        )
    return time
