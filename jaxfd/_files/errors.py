"""What the file layer tells its user: refusals, and notes on what it inferred."""

from collections.abc import Sequence


class InputError(ValueError):
    """A mistake in a file or an argument, with a message that says how to mend it."""


class Notes:
    """Inferences and assumptions, each said once, in the order they were made."""

    def __init__(self) -> None:
        self._rows: dict[str, int] = {}

    def add(self, note: str, rows: int = 0) -> None:
        """A note that is about some `rows` ends with how many they have come to."""
        self._rows[note] = self._rows.get(note, 0) + rows

    def all(self) -> tuple[str, ...]:
        return tuple(f"{x} in {counted(n, 'row')}" if n else x for x, n in self._rows.items())


def flag(keyword: str, value: str) -> str:
    """Name a setting both ways, since one message serves the command line and Python."""
    return f"--{keyword.replace('_', '-')} {value} ({keyword}= in Python)"


def column_flag(role: str) -> str:
    return f"--column {role}=NAME (columns= in Python)"


def missing(name: str, questions: Sequence[str]) -> InputError:
    """One refusal for everything that is needed, so that the second attempt succeeds."""
    lines = [f"{name} does not say:", *(f"  - {each}" for each in dict.fromkeys(questions))]
    return InputError("\n".join(lines))


def quoted(value: object, most: int = 60) -> str:
    """A user's value, short and with its control characters spelled out."""
    text = "" if value is None else str(value)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def listed(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
