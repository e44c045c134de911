"""Cells that hold one of a few words, such as the kind of an option or its exercise style."""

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
CONTRACTS = _spellings(
    vanilla="vanilla plainvanilla",
    digital="digital binary cashornothing",
    barrier="barrier doublebarrier",
    asian="asian",
    two_asset="twoasset twoassets rainbow",
)
BARRIER_TYPES = _spellings(
    down_out="downout downandout do",
    down_in="downin downandin di",
    up_out="upout upandout uo",
    up_in="upin upandin ui",
    knock_out="knockout out ko doubleknockout dko",
    knock_in="knockin in ki doubleknockin dki",
)
AVERAGES = _spellings(arithmetic="arithmetic arith", geometric="geometric geom geo")
PAYOFFS = _spellings(
    average_price="averageprice averagerate fixedstrike",
    average_strike="averagestrike floatingstrike",
    max="max maximum bestof",
    min="min minimum worstof",
    spread="spread",
    basket="basket",
    dual="dual dualstrike",
)


def parse_keywords(cells: pl.Series, spellings: Mapping[str, str]) -> np.ndarray:
    """The meaning of each cell, or the empty string if it has none."""
    texts = as_text(cells).fill_null("")
    meanings = {text: spellings.get("".join(words(text)), "") for text in texts.unique()}
    codes = texts.cast(pl.Enum(list(meanings))).to_physical().to_numpy()
    return np.array(list(meanings.values()), dtype=str)[codes]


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
