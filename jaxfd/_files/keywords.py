"""Cells that hold one of a few words, such as the kind of an option or its exercise style."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from jaxfd._files.errors import InputError, quoted
from jaxfd._files.table import as_text
from jaxfd._inputs.spellings import meanings, words

KINDS, EXERCISES, CONTRACTS = meanings("kinds"), meanings("exercises"), meanings("contracts")
BARRIER_TYPES, AVERAGES = meanings("barrier_types"), meanings("averages")
PAYOFFS, SIDES, QUOTED_IN = meanings("payoffs"), meanings("sides"), meanings("quoted_in")
BASKETS = meanings("baskets")
PAID, FLAGS, DETAILS = meanings("paid"), meanings("flags"), meanings("details")


def parse_keywords(cells: pl.Series, spellings: Mapping[str, str]) -> np.ndarray:
    """The meaning of each cell, or the empty string if it has none."""
    texts = as_text(cells).fill_null("")
    found = {text: spellings.get("".join(words(text)), "") for text in texts.unique()}
    codes = texts.cast(pl.Enum(list(found))).to_physical().to_numpy()
    return np.array(list(found.values()), dtype=str)[codes]


def holds_keywords(cells: pl.Series, spellings: Mapping[str, str]) -> bool:
    return bool((parse_keywords(cells.drop_nulls().head(1000), spellings) != "").any())


def given_keyword(keyword: str, value: str | None, spellings: Mapping[str, str]) -> str | None:
    """The meaning of a word passed as an argument."""
    if value is None:
        return None
    if meaning := spellings.get("".join(words(str(value)))):
        return meaning
    choices = " or ".join(dict.fromkeys(spellings.values()))
    raise InputError(f"{keyword} is {quoted(value)}; it must be {choices}")
