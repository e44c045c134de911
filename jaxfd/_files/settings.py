"""What a user can say about a table that the table cannot say for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxfd._files.errors import InputError, quoted


@dataclass(frozen=True, kw_only=True)
class TableSettings:
    """`None` leaves a setting to be inferred, or asked for where the file is ambiguous."""

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, ("point", "comma"))


def check_choice(keyword: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{keyword} is {quoted(value)}; it must be {' or '.join(choices)}")
