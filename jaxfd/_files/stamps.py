"""One date, with its time and zone if it has them, found in a piece of text."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple
from zoneinfo import ZoneInfo

from jaxfd._files.errors import InputError, quoted
from jaxfd._inputs.spellings import words

# English, German, French, Spanish, Italian, Portuguese and Dutch; any prefix of three letters.
_MONTHS = [
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_UTC_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "IST": 5.5, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"WET": 0, "WEST": 1, "SAST": 2, "MSK": 3, "BRT": -3},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_ZONE_NAMES = {
    **dict.fromkeys(["ET", "EASTERN", "NY", "NYT", "NEW YORK"], "America/New_York"),
    **dict.fromkeys(["CT", "CENTRAL", "CHICAGO"], "America/Chicago"),
    **dict.fromkeys(["MT", "MOUNTAIN"], "America/Denver"),
    **dict.fromkeys(["PT", "PACIFIC"], "America/Los_Angeles"),
    "LONDON": "Europe/London",
}
# What looks like a zone, as other words after a time do not.
_ZONE_LIKE = re.compile(r"(?!RUT$|PUT$|LAST$|SPOT$)[A-Z]{1,4}T|.*/.*|.* [Tt]ime")

_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_NAME = r"(?<![^\W\d_])(?P<name>[^\W\d_]{3,10})"
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
NUMERIC_DATE = r"(?P<first>\d{1,2})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?<!\d)(?P<year>\d{4})[-/.\u5e74] ?(?P<month>\d\d?)[-/.\u6708] ?(?P<day>\d\d?)(?!\d)",
        rf"(?<!\d){NUMERIC_DATE}(?!\d)",
        rf"(?<![\d:]){_DAY}[-_ ./]*(?:de )?{_NAME}[-_ ./,']*(?:de )?{_YEAR}",
        rf"{_NAME}[-_ ./]*{_DAY}[-_ ,/']+{_YEAR}",
        rf"(?<!\d)(?P<year>\d{{4}})[-_ /]{_NAME}[-_ /]{_DAY}(?!\d)",
        r"(?<!\d)(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?!\d)",
    )
]
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\b\.?|Uhr)?"
    r"\s*\(?(?P<zone>[A-Za-z]+/[A-Za-z_/]+|(?:[A-Za-z]+ ){1,3}[Tt]ime|New York|[A-Za-z]+)?"
    r"\s*(?:(?P<sign>[-+\u2212])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
)
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
# 1954 to 2119. No time to expiry, in days or years, is this large.
EXCEL_SERIALS = (20_000, 80_000)


class Stamp(NamedTuple):
    day: dt.date
    # Carries the zone, if the text names one.
    time: dt.time | None = None
    # A zone that the text names and that is not known, so that `time` cannot be placed.
    unknown_zone: str = ""

    @property
    def clock(self) -> dt.time | None:
        """The time, unless it is the midnight that programs attach to a plain date."""
        return (
            None if self.time is None or self.time.replace(tzinfo=None) == dt.time() else self.time
        )


class AmbiguousDate(InputError):
    def __init__(self, text: str) -> None:
        super().__init__(
            f"{quoted(text)} may have the day or the month first; "
            "give --day-first or --month-first (day_first= in Python)"
        )


def find_stamp(text: str, day_first: bool | None) -> tuple[Stamp, str] | None:
    """The first date in `text`, and what is left of the text without it."""
    text = " ".join(unicodedata.normalize("NFKC", text[:500]).split())
    for pattern in _DATES:
        for match in pattern.finditer(text):
            if day := _day(match, day_first):
                time, zone, rest = find_clock(f"{text[: match.start()]} {text[match.end() :]}")
                return Stamp(day, time, zone), rest
    return None


def parse_stamp(text: str, day_first: bool | None) -> Stamp | None:
    """A cell that is a date and no other figure: spelled out, an Excel serial or a Unix time."""
    if re.fullmatch(r"\d{1,3}([,.\s]\d{3}){3,}", text):
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", text):
        number = float(text.replace(",", "."))
        if EXCEL_SERIALS[0] <= number < EXCEL_SERIALS[1]:
            moment = _EXCEL_EPOCH + dt.timedelta(seconds=round(number * 86_400))
            return Stamp(moment.date(), moment.time())
        for per_second in (1, 1e3, 1e6, 1e9):
            if 5e8 <= number / per_second < 5e9:
                moment = dt.datetime.fromtimestamp(number // per_second, dt.UTC)
                return Stamp(moment.date(), moment.timetz())
        text = text.removesuffix(".0")
    found = find_stamp(text, day_first)
    return found[0] if found and not re.search(r"\d", found[1]) else None


def given_stamp(keyword: str, value: object, day_first: bool | None) -> Stamp | None:
    """A date passed as an argument: text, or any object that prints as a date."""
    if value is None:
        return None
    if stamp := parse_stamp(str(value).strip(), day_first):
        check_zone(keyword, stamp.unknown_zone)
        return stamp
    raise InputError(f"{keyword} is {quoted(value)}, which is not a date like 2024-03-15")


def check_zone(keyword: str, unknown_zone: str) -> None:
    if unknown_zone:
        raise InputError(
            f"the time zone {quoted(unknown_zone)} in {keyword} is not known; "
            "write it like Europe/Berlin or +01:00"
        )


def find_clock(text: str) -> tuple[dt.time | None, str, str]:
    """The first time of day in `text`, any zone of it that is not known, and the rest of `text`."""
    match = _CLOCK.search(text)
    if not match:
        return None, "", text
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "Pp" else 0)
    try:
        zone = _zone(match)
        time = dt.time(hour, int(match["minute"]), int(match["second"] or 0), tzinfo=zone)
    except ValueError:
        return None, "", text
    before, word, after = text[: match.start()], match["zone"] or "", text[match.end() :]
    if zone is not None or not word:
        return time, "", before + after
    if _ZONE_LIKE.fullmatch(word) or not (word.islower() or re.search(r"\w\w", before + after)):
        return time, word, before + after
    return time, "", before + text[match.start("zone") :]


def month_number(name: str) -> int | None:
    start = "".join(words(name))
    months = [
        number
        for number, spellings in enumerate(_MONTHS, start=1)
        if any(spelling.startswith(start) for spelling in spellings.split())
    ]
    return months[0] if len(months) == 1 else None


def _zone(match: re.Match[str]) -> dt.tzinfo | None:
    name = match["zone"] or ""
    if match["sign"]:
        offset = dt.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return dt.timezone(offset if match["sign"] == "+" else -offset)
    short = re.sub(r"( STANDARD| DAYLIGHT)? TIME$", "", name.upper())
    if short in _UTC_HOURS:
        return dt.timezone(dt.timedelta(hours=_UTC_HOURS[short]))
    try:
        return (
            ZoneInfo(_ZONE_NAMES.get(short, name)) if short in _ZONE_NAMES or "/" in name else None
        )
    except (ValueError, LookupError, OSError):
        return None


def _day(match: re.Match[str], day_first: bool | None) -> dt.date | None:
    parts = match.groupdict()
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 70 else 1900
    if "first" not in parts:
        month = month_number(parts["name"]) if "name" in parts else int(parts["month"])
        return _valid_day(year, month or 0, int(parts["day"]))
    first, second = int(parts["first"]), int(parts["second"])
    european, american = _valid_day(year, second, first), _valid_day(year, first, second)
    if day_first is not None:
        return european if day_first else american
    if european and american and european != american:
        raise AmbiguousDate(match[0])
    return european or american


def _valid_day(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year, month, day) if 1900 <= year < 2200 else None
    except ValueError:
        return None
