"""Each option's terms: from its symbol, or else a column, the user or a caption."""

import re

import numpy as np
import polars as pl

from jaxfd._files.chains.captions import Caption, ticker
from jaxfd._files.chains.cells import SideCells
from jaxfd._files.chains.layout import EXPIRIES, MONEYNESS
from jaxfd._files.chains.options import absent, objects
from jaxfd._files.chains.tenors import parse_tenor
from jaxfd._files.chains.venues import UNKNOWN, Listing, indian_listing, named_listing
from jaxfd._files.dates import LONGEST_YEARS
from jaxfd._files.errors import column_flag, flag, listed, quoted
from jaxfd._files.keywords import KINDS, parse_keywords
from jaxfd._files.names import key
from jaxfd._files.numbers import parse_numbers
from jaxfd._files.stamps import EXCEL_SERIALS, Stamp
from jaxfd._inputs.conversions import DAYS_PER_YEAR

ASK_EXPIRY = (
    f"the expiry: give {flag('expiry', 'YYYY-MM-DD')}, or --column expiry=NAME for a column of "
    "dates, tenors or numbers"
)
_MARKED_STRIKE = r"^(?<before>\p{L}*)[ _-]*(?<figure>\$?\d[\d.,' ]*?)[ _-]*(?<after>\p{L}*)$"
# No ratio of strike to spot is so high throughout a table, and no percent so low.
_LEAST_PERCENT = 10.0
# Whole numbers of years beyond this are rare enough to ask about.
_MANY_YEARS = 15


def split_kind_from_strike(cells: SideCells) -> None:
    """Give strikes such as `90.00C` or `Put 90` a column for each part."""
    if "strike" not in cells or cells.columns["strike"].dtype != pl.String:
        return
    written = cells.columns["strike"]
    parts = written.str.extract_groups(_MARKED_STRIKE).struct.unnest()
    kinds = parse_keywords(parts["before"] + parts["after"], KINDS)
    if not (marked := kinds != "").any():
        return
    cells.columns["strike"] = (
        parts["figure"].zip_with(pl.Series(marked), written).rename(written.name)
    )
    if "kind" in cells:
        cells.reject(
            marked & (kinds != cells.keywords("kind", KINDS)), "kind", "is not the strike's"
        )
    else:
        cells.columns["kind"] = pl.Series(written.name, kinds).zip_with(pl.Series(marked), written)


def read_strikes(cells: SideCells) -> dict[str, np.ndarray]:
    """The `strike`, `moneyness` and `forward_moneyness`, of which two are NaN."""
    found = dict.fromkeys(("strike", *MONEYNESS[:2]), np.full(len(cells), np.nan))
    if "strike" not in cells and not cells.has_terms:
        if role := next((role for role in MONEYNESS if role in cells), None):
            return found | _moneyness(cells, role)
        cells.questions.append(
            f"which column is the strike: give {column_flag('strike')}, "
            "or --column moneyness=NAME for its ratio to the spot"
        )
    written = cells.numbers("strike")
    if np.isnan(written).all() and any("%" in text for text in cells.texts("strike")):
        return found | _moneyness(cells, "strike")
    spelled = np.array([terms.strike if terms else np.nan for terms in cells.terms])
    # Some vendors keep the symbol's thousandths in the column too.
    agree = np.isclose(written, spelled, atol=0.006) | np.isclose(written, 1000 * spelled)
    cells.reject(np.isfinite(written + spelled) & ~agree, "strike", "contradicts the symbol")
    strike = np.where(np.isnan(spelled), written, spelled)
    cells.reject(~(strike > 0), "strike", "is not a positive number")
    return found | {"strike": strike}


def _moneyness(cells: SideCells, role: str) -> dict[str, np.ndarray]:
    table, column = cells.table, cells.side.columns[role]
    values, _, signed = parse_numbers(table, cells.columns[role], percent=True)
    bare, name = values[~signed & np.isfinite(values)], quoted(column)
    if bare.size and np.median(np.abs(bare)) > (1 if table.in_percent(column) else _LEAST_PERCENT):
        values = np.where(signed, values, values / 100)
    if role.startswith("log"):
        values = np.exp(np.clip(values, -50, 50))
    of_forward = role in ("forward_moneyness", "log_moneyness")
    vague = role not in table.settings.columns and key(table.headers[column]) == "moneyness"
    if vague and ((values < 0).any() or "forward" in cells):
        cells.questions.append(
            f"what {name} is: give --column ROLE={column} (columns= in Python), where ROLE is "
            "moneyness for K/S, forward_moneyness for K/F, log_moneyness for ln(K/F) or "
            "log_spot_moneyness for ln(K/S)"
        )
    ratio = f"the strike over the {'forward' if of_forward else 'spot'}"
    table.notes.add(f"{name} is read as {'the log of ' * role.startswith('log')}{ratio}")
    cells.reject(~(values > 0), role, "is not a positive number")
    return {"forward_moneyness" if of_forward else "moneyness": values}


def read_kinds(cells: SideCells) -> np.ndarray:
    """A vol is the same for a call and a put, so it needs no kind."""
    written = cells.keywords("kind", KINDS)
    spelled = np.array([terms.kind if terms else "" for terms in cells.terms])
    if cells.side.kind:
        written[:] = cells.side.kind
    elif "kind" not in cells and not cells.has_terms:
        written[:] = cells.given.kind or [
            x or "" for x in cells.from_captions("kind", Caption.kind)[0]
        ]
        if (written == "").all() and cells.side.in_vols:
            return written
        if (written == "").all():
            cells.questions.append(
                f"whether these are calls or puts: give {flag('kind', 'call|put')}, or --column "
                "kind=NAME; or if the quotes are vols, give --quoted-in vols instead"
            )
    if cells.has_terms:
        clash = (written != spelled) & (written != "") & (spelled != "")
        cells.statuses.reject_cells(clash, cells.columns["symbol"], "is of the other kind")
    kind = np.where(spelled == "", written, spelled)
    cells.reject(kind == "", "kind", "is not call or put")
    return kind


def read_expiries(cells: SideCells) -> dict[str, np.ndarray]:
    """The `expiry` or else the `years` to it, and the `expiry_caption` that it came from."""
    stamps = objects([Stamp(terms.expiry) if terms else None for terms in cells.terms])
    years, texts = np.full(len(cells), np.nan), cells.every_row(None)
    roles = [role for role in EXPIRIES if role in cells]
    # What the user names comes first. Vols go with the days they were worked out for.
    roles.sort(
        key=lambda x: (
            x not in cells.table.settings.columns,
            not (cells.side.in_vols and x == "days"),
        )
    )
    pending = absent(stamps)
    for role in roles:
        if pending.any():
            found = _years(cells, role, pending)
            if role == "expiry":
                stamps = np.where(pending, cells.stamps(role, pending & np.isnan(found)), stamps)
            years = np.where(pending, found, years)
            pending &= cells.columns[role].is_null().to_numpy()
    if not roles and not cells.has_terms:
        if cells.given.expiry:
            stamps = cells.every_row(cells.given.expiry)
        else:
            stamps, texts = cells.from_captions("expiry", Caption.expiry)
        if absent(stamps).all():
            cells.questions.append(ASK_EXPIRY)
    role = next(iter(roles), "expiry")
    cells.reject(absent(stamps) & np.isnan(years), role, "is not an expiry")
    cells.reject(years > LONGEST_YEARS, role, f"is over {LONGEST_YEARS} years")
    return {"expiry": stamps, "years": years, "expiry_caption": texts}


def _years(cells: SideCells, role: str, rows: np.ndarray) -> np.ndarray:
    """The cells of a column that are tenors or bare numbers, in years."""
    texts, numbers = cells.texts(role), cells.numbers(role)
    tenors = {text: parse_tenor(text) or np.nan for text in set(texts)}
    bare = rows & (numbers < EXCEL_SERIALS[0])
    # Among dates, a small number is damage.
    if role == "expiry" and bare.sum() <= (rows & (texts != "")).sum() / 2:
        bare[:] = False
    unit = _unit(cells, role, numbers[bare]) if bare.any() else None
    counted = numbers / (1 if unit == "years" else DAYS_PER_YEAR)
    return np.where(bare, counted, [tenors[text] for text in texts])


def _unit(cells: SideCells, role: str, numbers: np.ndarray) -> str | None:
    name = quoted(cells.columns[role].name)
    if cells.given.expiry_unit or role != "expiry":
        return cells.given.expiry_unit or role
    like_days = (numbers % 1 == 0).all() and numbers.max() > _MANY_YEARS
    if cells.side.in_vols and not like_days and numbers.max() <= LONGEST_YEARS:
        cells.table.notes.add(f"numbers in {name} are read as years")
        return "years"
    examples = listed([f"{x:g}" for x in dict.fromkeys(numbers)], 4)
    cells.questions.append(
        f"what the numbers in {name} ({examples}) count: give {flag('expiry_unit', 'days|years')}"
    )
    return None


def read_listings(cells: SideCells) -> np.ndarray:
    names = cells.texts("underlying")
    if not cells.has_terms and not names.any() and not cells.given.underlying:
        name, text = ticker(cells.captions) or ("", "")
        if name:
            names = cells.every_row(name)
            cells.table.notes.add(
                f"the underlying is taken as {named_listing(name).root}, from {quoted(text)}"
            )
    # Only India writes CE and PE, for a European call and put.
    kinds = {*cells.texts("kind"), *(x.upper() for x in cells.table.headers.values())}
    indian = any(re.match(r"[CP]E(\b|_)", kind) for kind in kinds)

    def listing(name: str) -> Listing | None:
        found = named_listing(name or cells.given.underlying or "")
        if indian and found.venue == UNKNOWN:
            return indian_listing(found.root)
        return found if name else None

    named = {name: listing(name) for name in set(names)}
    pairs = zip(cells.terms, names, strict=True)
    return objects([terms.listing if terms else named[name] for terms, name in pairs])
