"""Times to expiry written as tenors, such as 1W, 3M or 1Y6M."""

import re

from jaxfd._inputs.conversions import DAYS_PER_YEAR

_PART = r"(\d+(?:[.,]\d+)?) ?(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?) ?"
_YEARS = {"d": 1 / DAYS_PER_YEAR, "w": 7 / DAYS_PER_YEAR, "m": 1 / 12, "y": 1.0}


def parse_tenor(text: str | None) -> float | None:
    """In years, of which a month is a twelfth."""
    text = (text or "")[:40].lower()
    if text in ("on", "o/n"):
        return _YEARS["d"]
    if not re.fullmatch(f"(?:{_PART})+", text):
        return None
    return sum(float(n.replace(",", ".")) * _YEARS[unit[0]] for n, unit in re.findall(_PART, text))
