"""Column names, recognised by meaning whatever their case, spacing, accents or units."""

import re
import unicodedata
from collections.abc import Mapping

CURRENCIES = "usd|eur|gbp|jpy|chf|cad|aud|inr|cny|hkd|krw|sek|nok|dkk|brl|rs"
_PERCENT_WORDS = {"pct", "percent", "percentage"}
_UNIT_WORDS = {*CURRENCIES.split("|"), *_PERCENT_WORDS, "annual", "annualised", "annualized"}
# pandas and polars tell repeated names apart with these endings.
_REPEAT_SUFFIX = re.compile(r"(\.\d+|_duplicated_\d+)$")


def words(name: str) -> list[str]:
    """The words of `bidPrice`, `[BID_PRICE]` or `Bid price`, in lower case without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def name_words(name: str) -> list[str]:
    """The words of a column name that carry its meaning."""
    return [word for word in words(_REPEAT_SUFFIX.sub("", name)) if word not in _UNIT_WORDS]


def key(name: str) -> str:
    return "".join(name_words(name))


def says_percent(name: str) -> bool:
    return "%" in name or not _PERCENT_WORDS.isdisjoint(words(name))


class Vocabulary:
    """The spellings of each role a column can play, the most telling first."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self.spellings = {role: text.split() for role, text in spellings.items()}
        self._meanings = {
            spelling: (role, rank)
            for role, known in self.spellings.items()
            for rank, spelling in enumerate(known)
        }

    def meaning(self, name: str) -> tuple[str, int] | None:
        """The role of a column name, and the rank of its spelling."""
        return self._meanings.get(key(name))

    def __contains__(self, name: str) -> bool:
        return key(name) in self._meanings


def unused_name(name: str, taken: set[str]) -> str:
    """`name`, or the first of `name_2`, `name_3`... that is free."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}_{count}"
    return candidate
