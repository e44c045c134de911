"""Which column of a book plays which role."""

import difflib

from jaxfd._files.errors import column_flag, listed, quoted
from jaxfd._files.keywords import EXERCISES, KINDS, holds_keywords
from jaxfd._files.names import Vocabulary, key
from jaxfd._files.table import Table

VOCABULARY = Vocabulary(
    {
        "kind": "kind optiontype optionkind callput putcall callorput cp cpflag pc right type flag",
        "exercise": "exercise exercisestyle exercisetype optionstyle style",
        "spot": "spot spotprice underlyingprice underlyingspot stockprice s s0 underlying",
        "strike": "strike strikeprice exerciseprice k",
        "days": "days daystoexpiry daystoexpiration daystomaturity dte expirydays maturitydays",
        "expiry": "expiry maturity expiration expirydate expirationdate maturitydate expdate "
        "timetoexpiry timetomaturity timetoexpiration years yearstoexpiry yearstomaturity "
        "expiryyears maturityyears ttm tte tau t",
        "date": "date valuationdate valuedate pricingdate asofdate asof quotedate",
        "vol": "vol volatility sigma impliedvol impliedvolatility impvol iv",
        "rate": "rate interestrate riskfreerate riskfree zerorate rfr r",
        "dividend_yield": "dividendyield divyield dividendrate yield q",
        "dividend_days": "dividenddays divdays exdays exdividenddays dividendday",
        "dividend_times": "dividendtimes divtimes dividendtime dividendyears dividenddates "
        "divdates exdates exdividenddates dividenddate exdate exdividenddate",
        "dividend_amounts": "dividendamounts divamounts dividendamount divamount cashdividends",
        "exercise_days": "exercisedays",
        "exercise_times": "exercisetimes exercisedates exerciseyears",
    }
)
_KEYWORDS = {"kind": KINDS, "exercise": EXERCISES}
# Without these a row is still priced, so a misspelling would change its price unseen.
_OPTIONAL = ("dividend_yield", "dividend_days", "dividend_times", "dividend_amounts")


def find_columns(table: Table, questions: list[str]) -> dict[str, str]:
    """The column for each role that has one. What stays unclear is added to `questions`."""
    mapped = table.mapped_columns(list(VOCABULARY.spellings))
    candidates: dict[str, list[tuple[int, str]]] = {}
    for column in table.headers:
        meaning = _meaning(table, column)
        if meaning and meaning[0] not in mapped and column not in mapped.values():
            candidates.setdefault(meaning[0], []).append((meaning[1], column))

    found = {role: column for role, column in mapped.items() if column is not None}
    for role, ranked in candidates.items():
        (rank, best), *others = sorted(ranked, key=lambda pair: pair[0])
        found[role] = best
        for other_rank, other in others:
            if other_rank == rank and not table.frame[best].equals(table.frame[other]):
                questions.append(
                    f"whether {quoted(best)} or {quoted(other)} is the {role}: "
                    f"give {column_flag(role)}"
                )
        if key(best) != key(role):
            table.notes.add(f"{quoted(best)} is read as {role}")

    unused = [column for column in table.headers if column not in found.values()]
    if unused:
        table.notes.add(f"columns kept but not used: {listed([quoted(c) for c in unused], 20)}")
    questions += _about_dividends(unused, {*found, *mapped})
    return found


def near_miss(role: str, columns: list[str]) -> str | None:
    """The unknown column whose name is a slip away from a spelling of `role`."""
    unknown = {key(column): column for column in columns if column not in VOCABULARY}
    for spelling in VOCABULARY.spellings[role]:
        if close := difflib.get_close_matches(spelling, unknown, n=1, cutoff=0.82):
            return unknown[close[0]]
    return None


def _meaning(table: Table, column: str) -> tuple[str, int] | None:
    header = table.headers[column]
    meaning = VOCABULARY.meaning(header)
    # These names are used for two things, and only the cells tell which.
    if key(header) in ("type", "optiontype", "style") and meaning:
        for role, spellings in _KEYWORDS.items():
            if holds_keywords(table.frame[column], spellings):
                return role, meaning[1]
    if key(header) == "underlying" and not table.text(column).str.contains(r"^\W*\d").any():
        return None
    return meaning


def _about_dividends(unused: list[str], settled: set[str]) -> list[str]:
    if "dividend_days" in settled or "dividend_times" in settled:
        settled = settled | {"dividend_days", "dividend_times"}
    suspects = {
        column: role
        for role in _OPTIONAL
        if role not in settled and (column := near_miss(role, unused))
    }
    if "dividend_yield" not in settled:
        vague = [column for column in unused if key(column) in ("div", "dividend", "dividends")]
        suspects |= dict.fromkeys(vague, "dividend_yield")
    return [
        f"whether {quoted(column)} is the {role}: if so give {column_flag(role)}, "
        f"and if there is none, --column {role}="
        for column, role in suspects.items()
    ]
