"""A matrix of quotes, with expiries one way and strikes the other, as a row for each quote."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from jaxfd._files.chains.captions import captions
from jaxfd._files.chains.captions import spot as title_spot
from jaxfd._files.chains.given import Given
from jaxfd._files.chains.layout import EXPIRIES, STRIKES, VOCABULARY, is_name
from jaxfd._files.chains.tenors import parse_tenor
from jaxfd._files.errors import InputError, counted, flag
from jaxfd._files.names import unused_name
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.stamps import parse_stamp
from jaxfd._files.table import Table, as_text
from jaxfd._inputs.spellings import words

_LEVEL = re.compile(r"(?i)(?:k ?=? ?|strike ?)?\$?([-+]?\d[\d.,' ]*%?|atmf?)")
_DELTA = re.compile(r"(?i)\d\d ?(d|delta|Δ) ?[-_ ]?(c|p|call|put|rr|bf)|.*\d ?(delta|Δ)")
# No vol as a fraction is so high throughout, and none in percent so low.
_LEAST_PERCENT = 2.0
# No smile varies so much from strike to strike, and prices soon do.
_STEEPEST_SMILE = 4.0
_FAR = 5.0


def unpivoted(table: Table, given: Given, questions: list[str]) -> Table:
    """`table` itself, unless it is a matrix."""
    headers = {column: name for column, name in table.headers.items() if not is_name(name)}
    if sum(bool(_DELTA.fullmatch(name)) for name in headers.values()) > 1:
        raise InputError("the strikes are given by delta; convert them to strikes or moneyness")
    levels = {c: match[1] for c, name in headers.items() if (match := _LEVEL.fullmatch(name))}
    times = {column: name for column, name in headers.items() if _is_time(name)}
    if len(across := levels | times) < 2 or not 1 / 3 <= len(across) / len(table.headers) < 1:
        return table
    kept = [column for column in table.headers if column not in across]
    roles = {_role(table, column) for column in kept}
    strikes_across = roles.isdisjoint(STRIKES) and len(levels) >= len(times)
    names, corner = table.headers.copy(), kept[0]
    if roles.isdisjoint(EXPIRIES if strikes_across else STRIKES):
        cells = table.text(corner).drop_nulls()
        if strikes_across and not any(map(_is_time, cells)):
            return table
        names[corner] = "expiry" if strikes_across else _strike_name(table, cells.to_list(), given)

    rows, places = np.divmod(np.arange(len(table) * len(across)), len(across))
    cells = pl.concat([table.text(column).rename("") for column in across])
    cells = cells.gather(places * len(table) + rows)
    filled = ~parse_numbers(table, cells, percent=True).absent
    if not filled.all():
        table.notes.add(f"the matrix has {counted(int((~filled).sum()), 'empty cell')}")
    rows, places, cells = rows[filled], places[filled], cells.filter(filled)
    labels = list(across.values())
    label = _strike_name(table, labels, given) if strikes_across else "expiry"
    at_the_money = {"strike": "ATM", "log moneyness": "0"}.get(label, "100%")
    labels = [at_the_money if x.upper().startswith("ATM") else x for x in labels]
    quote, cells = _quotes(table, cells, rows if strikes_across else places, given, questions)
    added = {unused_name(name, set(kept)): name for name in (label, quote)}
    columns = zip(added, (pl.Series(labels).gather(places), cells), strict=True)
    table.notes.add(f"the table is a matrix of {quote}s, with {label} across")
    return replace(
        table,
        frame=table.frame[rows, kept].with_columns(x.rename(name) for name, x in columns),
        headers={column: names[column] for column in kept} | added,
        units={},
        lines=table.lines[rows],
        overlong=table.overlong[rows],
    )


def _is_time(text: str) -> bool:
    dated = not _LEVEL.fullmatch(text) or re.fullmatch(r"\d{8}|\d+\.\d+\.\d+", text)
    return bool(parse_tenor(text) or (dated and any(parse_stamp(text, x) for x in (True, False))))


def _role(table: Table, column: str) -> str | None:
    mapped = [role for role, name in table.settings.columns.items() if words(name) == words(column)]
    meaning = VOCABULARY.meaning(table.headers[column])
    return mapped[0] if mapped else meaning and meaning[0]


def _wording(table: Table) -> str:
    texts = [table.frame.columns[0], *(caption.text for caption in captions(table, ""))]
    return " ".join(texts).lower()


def _strike_name(table: Table, labels: list[str], given: Given) -> str:
    """What the labels are: strikes, or their ratios to the spot or the forward."""
    said = _wording(table)
    if re.search(r"(?i)k ?/ ?f|(fwd|forward) moneyness|of (the )?forward|atmf", said + str(labels)):
        return "log moneyness" if re.search(r"\b(log|ln)\b", said) else "forward moneyness"
    if re.search(r"\b(log|ln)\b", said):
        return "log moneyness"
    relative = bool(re.search(r"moneyness|k ?/ ?s", said)) or any("%" in x for x in labels)
    # A spreadsheet keeps 90% as 0.9. Levels on both sides of 1 or 100 are ratios if they surround
    # "ATM", or cannot be strikes on this spot.
    levels = parse_numbers(table, pl.Series("header", labels)).values
    spot = given.spot or title_spot(table)
    for par in (1, 100) if np.isfinite(levels).any() else ():
        far = spot is not None and not par / _FAR < spot < par * _FAR
        around = par / _FAR < np.nanmin(levels) <= par <= np.nanmax(levels) < par * _FAR
        relative |= bool(around and (far or "ATM" in map(str.upper, labels)))
    return "moneyness" if relative else "strike"


def _quotes(
    table: Table, cells: pl.Series, expiry: np.ndarray, given: Given, questions: list[str]
) -> tuple[str, pl.Series]:
    """Whether the cells are each a `"vol"` or a `"price"`, and the cells with any percent sign."""
    said, numbers = _wording(table), parse_numbers(table, cells, percent=True)
    if given.quoted_in is not None:
        return "vol" if given.in_vols else "price", cells
    if not (re.search(r"vol|\biv\b", said) or numbers.percent.any()):
        if re.search(r"prices|premi", said):
            return "price", cells
        smiles = [numbers.values[(expiry == k) & (numbers.values > 0)] for k in np.unique(expiry)]
        if any(x.size and x.max() > _STEEPEST_SMILE * x.min() for x in smiles):
            questions.append(f"what its figures are: give {flag('quoted_in', 'cash|vols')}")
    bare = numbers.values[~numbers.percent & (numbers.values > 0)]
    if bare.size and bare.min() >= _LEAST_PERCENT:
        table.notes.add(f"the vols are read in percent, as the lowest is {bare.min():g}")
        cells = cells.zip_with(
            pl.Series(numbers.percent | numbers.unreadable), as_text(cells) + "%"
        )
    return "vol", cells
