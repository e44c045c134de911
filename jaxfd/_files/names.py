"""Column names, recognised by meaning whatever their case, spacing, accents or units."""

import re
from collections.abc import Callable

from jaxfd._inputs.spellings import spellings, words

HeaderScore = Callable[[list[str]], int]
"""Counts the cells of a row that are known column names."""


CURRENCIES = "usdt|usdc|usd|eur|gbp|jpy|chf|cad|aud|inr|cny|hkd|krw|sek|nok|dkk|brl|rs"
_PERCENT_WORDS = {"pct", "percent", "percentage"}
_UNIT_WORDS = {*CURRENCIES.split("|"), *_PERCENT_WORDS, "annual", "annualised", "annualized"}
_UNIT_WORDS |= {"元", "点"}
COINS = ("btc", "eth")
# pandas and polars tell repeated names apart with these endings.
_REPEAT_SUFFIX = re.compile(r"(\.\d+|_duplicated_\d+)$")


def name_words(name: str) -> list[str]:
    """The words of a column name that carry its meaning."""
    found = [word for word in words(_REPEAT_SUFFIX.sub("", name)) if word not in _UNIT_WORDS]
    # In `Bid (BTC)` the coin is a unit, and in `BTC price` it is not.
    return found[:-1] if found[1:] and found[-1] in COINS else found


def key(name: str) -> str:
    return "".join(name_words(name))


def says_percent(name: str) -> bool:
    return "%" in name or not _PERCENT_WORDS.isdisjoint(words(name))


class Vocabulary:
    """The roles that a column can play, from a section of `synonyms.toml`."""

    def __init__(self, section: str) -> None:
        self.spellings = spellings(section)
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
