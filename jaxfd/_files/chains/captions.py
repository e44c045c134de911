"""What a chain says outside its cells: in titles, footers, and the names of sheet and file."""

import itertools
import re
from dataclasses import dataclass

import polars as pl

from jaxfd._files.chains.venues import WELL_KNOWN, named_listing
from jaxfd._files.dates import day_order
from jaxfd._files.keywords import KINDS
from jaxfd._files.names import key
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.stamps import AmbiguousDate, Stamp, find_stamp
from jaxfd._files.table import Table
from jaxfd._inputs.spellings import words

_QUOTE_TIME = re.compile(r"\b(as o[fn]|date|datum|fecha|quote[ds]?|download|export)", re.IGNORECASE)
_EXPIRY = re.compile(r"\b(exp(?!ort)|matur|verfall)", re.IGNORECASE)
_SPOT_LABELS = {"last", "lastprice", "spot", "spotprice", "underlyingprice", "underlyingvalue"}
_FIGURE = r"[$€£₹]?\d[\d.,' \u00a0\u202f]*"
# "Underlying Index: NIFTY 22,000.50 As on ..."
_NAMED_SPOT = re.compile(r"Underlying \w+ ?: ?[A-Z&]+ (\d[\d,]*\.\d+)")
_NSE_DOWNLOAD = re.compile(r"option-chain-ED-([A-Z\d&-]+?)-\d\d-")


@dataclass(frozen=True)
class Caption:
    """A piece of text that may name the kind or the expiry of the options under it."""

    text: str
    table: Table

    def kind(self) -> str | None:
        kinds = {
            KINDS[x] for x in words(self.text) if x in KINDS and not (x.isascii() and len(x) < 3)
        }
        return kinds.pop() if len(kinds) == 1 else None

    def expiry(self) -> Stamp | None:
        """The date marked as an expiry, or else the only date, if nothing marks it otherwise."""
        if marked := _EXPIRY.search(self.text):
            found = self._stamp(self.text[marked.start() :])
            if found:
                return found[0]
        found = self._stamp(self.text)
        if not found or found[0].clock or _QUOTE_TIME.search(self.text) or self._stamp(found[1]):
            return None
        return found[0]

    def quote_time(self) -> Stamp | None:
        text = _EXPIRY.split(self.text)[0]
        found = self._stamp(text)
        return found[0] if found and (found[0].clock or _QUOTE_TIME.search(text)) else None

    def _stamp(self, text: str) -> tuple[Stamp, str] | None:
        try:
            return find_stamp(text, self.table.settings.day_first)
        except AmbiguousDate:
            return find_stamp(text, day_order(self.table, pl.Series([text])))


def captions(table: Table, file_name: str) -> list[Caption]:
    """From the nearest to the cells to the farthest."""
    texts = [" ".join(table.units.values()), *map(_joined, reversed(_titles(table)))]
    names = table.sheet or "", table.member, file_name
    return [Caption(text, table) for text in (*texts, *names) if text.strip()]


def _titles(table: Table) -> list[list[str]]:
    """The title lines, in which a row of labels over a row of values is a line for each pair."""
    titles = [[cell for cell in row if cell] for row in table.titles]
    for k, (labels, values) in enumerate(itertools.pairwise(titles)):
        if len(labels) == len(values) > 1 and not re.search(r"\d", "".join(labels)):
            return [*titles[:k], *map(list, zip(labels, values, strict=True)), *titles[k + 2 :]]
    return table.titles


def quote_times(table: Table) -> list[Stamp]:
    """The times of download that the titles and footers give."""
    stamps = (Caption(_joined(row), table).quote_time() for row in _titles(table) + table.footers)
    return [stamp for stamp in stamps if stamp]


def spot(table: Table) -> float | None:
    for row in _titles(table):
        if text := _spot_text(row):
            value = parse_numbers(table, pl.Series("title", [text])).values[0]
            if value > 0:
                return float(value)
    return None


def ticker(texts: list[Caption]) -> tuple[str, str] | None:
    """The one well-known underlying that the captions name, and the text that names it."""
    for caption in texts:
        if indian := _NSE_DOWNLOAD.match(caption.text):
            return f"NSE:{indian[1]}", caption.text
        names = set(re.findall(r"[A-Z0-9]+", caption.text.upper())) & WELL_KNOWN
        if len({named_listing(name).underlying for name in names}) == 1:
            return max(names), caption.text
    return None


def _joined(row: list[str]) -> str:
    return ", ".join(" ".join(cell.split()) for cell in row if cell)


def _spot_text(row: list[str]) -> str | None:
    for cell, following in zip(row, [*row[1:], ""], strict=True):
        label, _, value = cell.partition(":")
        if key(label) in _SPOT_LABELS:
            return value.strip() or following
        if match := _NAMED_SPOT.search(cell):
            return match[1]
    # The older Cboe title has no labels: "^SPX (name)", the last price, the change.
    if len(row) >= 3 and re.fullmatch(r"\S+ \(.*\)", row[0]) and re.fullmatch(_FIGURE, row[1]):
        return row[1]
    return None
