"""Cells that hold one of a few words: the kind of an option, and its exercise style."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from jaxfd._files.errors import InputError, quoted
from jaxfd._files.names import words
from jaxfd._files.table import as_text


def _spellings(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, text in meanings.items() for word in text.split()}


KINDS = _spellings(call="call calls c ce calloption", put="put puts p pe putoption")
EXERCISES = _spellings(
    european="european europe euro eur eu e",
    american="american amer am a us",
    bermudan="bermudan bermuda berm b",
)


def parse_keywords(cells: pl.Series, spellings: Mapping[str, str]) -> np.ndarray:
    """The meaning of each cell, or the empty string if it has none."""
    texts = as_text(cells).fill_null("")
    meanings = {text: spellings.get("".join(words(text)), "") for text in texts.unique()}
    return texts.replace_strict(meanings).to_numpy().astype("U8")


def holds_keywords(cells: pl.Series, spellings: Mapping[str, str]) -> bool:
    return bool((parse_keywords(cells.head(1000), spellings) != "").any())


def given_keyword(keyword: str, value: str | None, spellings: Mapping[str, str]) -> str | None:
    """The meaning of a word passed as an argument."""
    if value is None:
        return None
    if meaning := spellings.get("".join(words(str(value)))):
        return meaning
    choices = " or ".join(dict.fromkeys(spellings.values()))
    raise InputError(f"{keyword} is {quoted(value)}; it must be {choices}")
