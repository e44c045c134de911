"""From one table to its options. Terms come from the symbol, a column, the user or a caption."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from jaxfd._files.chains.captions import Caption, captions, ticker
from jaxfd._files.chains.given import LISTED_EXERCISES, Given
from jaxfd._files.chains.layout import PRICES, Side
from jaxfd._files.chains.options import Options, absent, objects
from jaxfd._files.chains.symbols import parse_symbol
from jaxfd._files.chains.venues import named_listing
from jaxfd._files.dates import DAYS_PER_YEAR, LONGEST_YEARS, parse_dates
from jaxfd._files.errors import column_flag, flag, listed, quoted
from jaxfd._files.keywords import KINDS, parse_keywords
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.stamps import EXCEL_SERIALS, AmbiguousDate, Stamp
from jaxfd._files.statuses import Statuses
from jaxfd._files.table import Table

ASK_EXPIRY = f"the expiry: give {flag('expiry', 'YYYY-MM-DD')}, or --column expiry=NAME"


def read_options(
    table: Table, sides: list[Side], given: Given, file_name: str, questions: list[str]
) -> Options:
    """Every option of `table`, row by row. What is needed and lacking is added to `questions`."""
    headings = _headings(table)
    parts = [
        _SideReader(table, side, given, captions(table, file_name), headings, questions).read()
        for side in sides
    ]
    is_option = np.ones(len(table), dtype=bool)
    is_option[list(headings)] = False
    return Options.joined(parts, interleave=True).take(np.repeat(is_option, len(sides)))


def _headings(table: Table) -> dict[int, Caption]:
    """The rows that hold one piece of text, like "Puts" or an expiry, and no option."""
    filled = table.frame.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    headings = {}
    for row in (filled == 1).arg_true():
        text = str(next(cell for cell in table.frame.row(row) if cell is not None))
        if not parse_symbol(text) and not text.replace(",", "").replace(".", "").isdigit():
            headings[row] = Caption(text, table)
    if headings:
        texts = [quoted(caption.text) for caption in headings.values()]
        table.notes.add(f"rows read as headings, not options: {listed(texts, 4)}")
    return headings


class _SideReader:
    def __init__(
        self,
        table: Table,
        side: Side,
        given: Given,
        captions: list[Caption],
        headings: dict[int, Caption],
        questions: list[str],
    ) -> None:
        self.table, self.side, self.given, self.questions = table, side, given, questions
        self.captions, self.headings = captions, headings
        self.cells = {role: table.frame[column] for role, column in side.columns.items()}
        self.statuses = Statuses.of(table)
        self.symbols = self._texts("symbol")
        terms = {text: parse_symbol(text) for text in set(self.symbols)}
        self.terms = [terms[text] for text in self.symbols]
        self.has_terms = any(self.terms)

    def read(self) -> Options:
        if self.cells.keys().isdisjoint(PRICES):
            self.questions.append(
                f"which columns hold prices: give {column_flag('bid')} and --column ask=NAME, "
                "or --column last=NAME"
            )
        strike, kind = self._strike(), self._kind()
        expiry, years, expiry_caption = self._expiry()
        has_quotes = "bid" in self.cells or "ask" in self.cells
        # A bad last price is no reason to lose a good quote.
        prices = {
            role: self._price(role, screen=role in ("bid", "ask") or not has_quotes)
            for role in PRICES
        }
        return Options(
            source=self.table.places().to_numpy(),
            symbol=self.symbols,
            listing=self._listing(),
            kind=kind,
            exercise=self._keywords("exercise", LISTED_EXERCISES),
            strike=strike,
            expiry=expiry,
            years=years,
            expiry_caption=expiry_caption,
            quoted=self._quoted(),
            has_quotes=np.full(len(self.table), has_quotes),
            spot=self._numbers("spot"),
            underlying_price=self._numbers("underlying_price"),
            forward=self._numbers("forward"),
            status=self.statuses.texts,
            **prices,
        )

    def _texts(self, role: str) -> np.ndarray:
        if role not in self.cells:
            return self._every_row("")
        return self.table.text(self.side.columns[role]).fill_null("").to_numpy()

    def _numbers(self, role: str) -> np.ndarray:
        if role not in self.cells:
            return np.full(len(self.table), np.nan)
        return parse_numbers(self.table, self.cells[role]).values

    def _keywords(self, role: str, spellings: dict[str, str]) -> np.ndarray:
        if role not in self.cells:
            return np.full(len(self.table), "", dtype="U8")
        return parse_keywords(self.cells[role], spellings)

    def _every_row(self, value: object) -> np.ndarray:
        return objects([value] * len(self.table))

    def _reject(self, rows: np.ndarray, role: str, problem: str) -> None:
        """Blame the column of `role`, or the symbol where there is no such column."""
        if role in self.cells:
            self.statuses.reject_cells(rows, self.cells[role], problem)
        elif self.has_terms:
            self.statuses.reject_cells(rows, self.cells["symbol"], "is not an option symbol")
        else:
            self.statuses.reject(rows, f"no {role}")

    def _from_captions(self, read: Callable[[Caption], Any]) -> tuple[np.ndarray, np.ndarray]:
        """What the nearest caption above each row says, and that caption's text."""
        values, texts = self._every_row(None), self._every_row(None)
        opening = next((caption for caption in self.captions if read(caption)), None)
        for start, caption in [(0, opening), *self.headings.items()]:
            if caption and (value := read(caption)):
                values[start:], texts[start:] = objects([value]), caption.text
        return values, texts

    def _price(self, role: str, *, screen: bool) -> np.ndarray:
        if role not in self.cells or not screen:
            return self._numbers(role)
        numbers = parse_numbers(self.table, self.cells[role])
        self._reject(numbers.unreadable, role, "is not a number")
        self._reject(numbers.values < 0, role, "is negative")
        return numbers.values

    def _strike(self) -> np.ndarray:
        if "strike" not in self.cells and not self.has_terms:
            self.questions.append(f"which column is the strike: give {column_flag('strike')}")
        written = self._numbers("strike")
        spelled = np.array([terms.strike if terms else np.nan for terms in self.terms])
        # Some vendors keep the symbol's thousandths in the column too.
        agree = np.isclose(written, spelled, atol=0.006) | np.isclose(written, 1000 * spelled)
        self._reject(np.isfinite(written + spelled) & ~agree, "strike", "contradicts the symbol")
        strike = np.where(np.isnan(spelled), written, spelled)
        self._reject(~(strike > 0), "strike", "is not a positive number")
        return strike

    def _kind(self) -> np.ndarray:
        written = self._keywords("kind", KINDS)
        spelled = np.array([terms.kind if terms else "" for terms in self.terms])
        if self.side.kind:
            written[:] = self.side.kind
        elif "kind" not in self.cells and not self.has_terms:
            written[:] = self.given.kind or self._kind_from_captions()
        if self.has_terms:
            clash = (written != spelled) & (written != "") & (spelled != "")
            self.statuses.reject_cells(clash, self.cells["symbol"], "is of the other kind")
        kind = np.where(spelled == "", written, spelled)
        self._reject(kind == "", "kind", "is not call or put")
        return kind

    def _kind_from_captions(self) -> list[str]:
        kinds, texts = self._from_captions(Caption.kind)
        if absent(kinds).all():
            self.questions.append(
                f"whether these are calls or puts: give {flag('kind', 'call|put')}, "
                "or --column kind=NAME"
            )
        else:
            self.table.notes.add(f"the kind is taken from {self._named(texts)}")
        return [kind or "" for kind in kinds]

    def _named(self, texts: np.ndarray) -> str:
        distinct = [text for text in dict.fromkeys(texts) if text]
        return (
            "sheet names" if distinct == [self.table.sheet] else listed([*map(quoted, distinct)], 3)
        )

    def _expiry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stamps = objects([Stamp(terms.expiry) if terms else None for terms in self.terms])
        years, texts = np.full(len(stamps), np.nan), self._every_row(None)
        role = next((role for role in ("expiry", "days", "years") if role in self.cells), "expiry")
        if role in self.cells and absent(stamps).any():
            if role == "expiry" and not self._bare_numbers():
                written = self._stamps("expiry")
                stamps = np.where(absent(stamps), written, stamps)
            else:
                years = np.where(absent(stamps), self._years(role), np.nan)
        elif not self.has_terms and self.given.expiry:
            stamps = self._every_row(self.given.expiry)
        elif not self.has_terms:
            stamps, texts = self._from_captions(Caption.expiry)
            if absent(stamps).all():
                self.questions.append(ASK_EXPIRY)
            else:
                self.table.notes.add(f"the expiry is taken from {self._named(texts)}")
        self._reject(absent(stamps) & np.isnan(years), role, "is not an expiry")
        self._reject(years > LONGEST_YEARS, role, f"is over {LONGEST_YEARS} years")
        return stamps, years, texts

    def _bare_numbers(self) -> bool:
        cells = self.cells["expiry"]
        small = self._numbers("expiry") < EXCEL_SERIALS[0]
        return bool(small.sum() > cells.is_not_null().sum() / 2)

    def _years(self, role: str) -> np.ndarray:
        unit = self.given.expiry_unit if role == "expiry" else role
        if unit is None:
            cells = self.cells[role]
            examples = listed(cells.drop_nulls().unique(maintain_order=True).to_list(), 4)
            self.questions.append(
                f"what the numbers in {quoted(cells.name)} ({examples}) count: "
                f"give {flag('expiry_unit', 'days|years')}"
            )
        return self._numbers(role) / (1 if unit == "years" else DAYS_PER_YEAR)

    def _stamps(self, role: str) -> np.ndarray:
        try:
            return objects(parse_dates(self.table, self.cells[role]).stamps())
        except AmbiguousDate as error:
            self.questions.append(f"the order of its dates: {error}")
            return self._every_row(None)

    def _quoted(self) -> np.ndarray:
        if "date" not in self.cells:
            return self._every_row(None)
        stamps = self._stamps("date")
        if not absent(stamps).all():
            self._reject(absent(stamps), "date", "is not a date")
        return stamps

    def _listing(self) -> np.ndarray:
        names = self._texts("underlying")
        if not self.has_terms and not names.any() and not self.given.underlying:
            name, text = ticker(self.captions) or ("", "")
            if name:
                names = self._every_row(name)
                self.table.notes.add(f"the underlying is taken as {name}, from {quoted(text)}")
        named = {name: named_listing(name) if name else None for name in set(names)}
        listings = [
            terms.listing if terms else named[name]
            for terms, name in zip(self.terms, names, strict=True)
        ]
        return objects(listings)
