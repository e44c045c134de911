"""The many ways in which people write a word, from `synonyms.toml`."""

import functools
import re
import tomllib
import unicodedata
from importlib.resources import files

# The sections whose words a contract takes as arguments.
_OF_TERMS = ("kinds", "exercises", "averages", "payoffs")


@functools.cache
def _synonyms() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("synonyms.toml").read_text("utf-8"))


def words(name: str) -> list[str]:
    """The words of `bidPrice`, `[BID_PRICE]` or `Bid price`, in lower case without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def spellings(section: str) -> dict[str, list[str]]:
    def expanded(role: str, word: str) -> list[str]:
        return _synonyms()["shared"][word[1:] or role].split() if word[0] == "*" else [word]

    return {
        role: ["".join(words(each)) for word in text.split() for each in expanded(role, word)]
        for role, text in _synonyms()[section].items()
    }


@functools.cache
def meanings(section: str) -> dict[str, str]:
    """What each word means, in a section of `synonyms.toml`."""
    return {word: meaning for meaning, known in spellings(section).items() for word in known}


def meanings_of(text: str) -> set[str]:
    """What `text` may stand for among a contract's terms: `"C"` and `"Call"` give `"call"`."""
    plain = "".join(words(text))
    return {plain, *(meanings(section).get(plain, plain) for section in _OF_TERMS)}
