"""Which column of a book plays which role."""

import difflib

from jaxfd._files.errors import column_flag, listed, quoted
from jaxfd._files.keywords import (
    AVERAGES,
    BASKETS,
    CONTRACTS,
    DETAILS,
    EXERCISES,
    KINDS,
    PAID,
    PAYOFFS,
    holds_keywords,
)
from jaxfd._files.names import Vocabulary, key
from jaxfd._files.table import Table

VOCABULARY = Vocabulary("book")
SCHEDULES = ("dividend", "exercise", "monitoring", "fixing", "observation")
_KEYWORDS = {"kind": KINDS, "exercise": EXERCISES, "contract": CONTRACTS}
# These names are as often something else, and count only if their cells hold such words,
_WORDY = {
    "contract": CONTRACTS,
    "payoff": PAYOFFS,
    "average": AVERAGES,
    "paid": PAID,
    "basket": BASKETS,
    "detail": DETAILS,
}
# or if the book has one of these other columns.
_COMPANIONS = {
    "theta": {"v0"},
    "value": {"quantity"},
    "beta": {"vol_of_vol"},
    "level": {"beta"},
    "correlation": {"v0", "spot2", "beta"},
    "intensity": {"jump_mean", "jump_vol"},
    "moneyness": {"start", "start_days"},
    **{role: {"observation_days", "observation_times"} for role in ("accrued", "cap")},
    **{
        role: {"autocall", "issuer_call"}
        for role in ("initial", "coupon", "knock_in", "memory", "continuous")
    },
    **{role: {"basket"} for role in ("spots", "vols", "rates", "dividend_yields")},
    **{role: {"basket"} for role in ("correlations", "initials", "weights")},
    "fx_vol": {"quanto_rate", "fx_correlation"},
}
# Whether these are used at all depends on what their cells hold.
_TOLD_BY_CELLS = ("symbol", "side", "value")
# Without these a row is still priced, so a misspelling would change its price unseen.
_OPTIONAL = (
    *("dividend_yield", "dividend_days", "dividend_times", "dividend_amounts", "dividend_yield2"),
    *("barrier", "lower", "upper", "rebate", "monitoring_times", "monitoring_days"),
    *("fixing_times", "fixing_days", "past_average"),
    *("escrowed", "window_start", "window_end", "extreme"),
)
# The same goes for these, in a book that has observation dates.
_OPTIONAL_ON_DATES = (
    *("local_floor", "local_cap", "global_floor", "global_cap", "last_fixing", "accrued"),
    *("coupon", "coupon_barrier", "knock_in", "memory", "knocked_in", "missed_coupons"),
    "issuer_call",
)


def find_columns(table: Table, questions: list[str]) -> dict[str, str]:
    """The column for each role that has one. What stays unclear is added to `questions`."""
    mapped = table.mapped_columns(list(VOCABULARY.spellings))
    candidates: dict[str, list[tuple[int, str]]] = {}
    for column in table.headers:
        meaning = _meaning(table, column)
        if meaning and meaning[0] not in mapped and column not in mapped.values():
            candidates.setdefault(meaning[0], []).append((meaning[1], column))

    for role, companions in _COMPANIONS.items():
        if companions.isdisjoint({*candidates, *mapped}):
            candidates.pop(role, None)

    # Marks only stand in for vols.
    if not {"vol", "v0", "vols"}.isdisjoint({*candidates, *filter(mapped.get, mapped)}):
        for role in ("mark", "bid", "ask", "last"):
            candidates.pop(role, None)

    found = {role: column for role, column in mapped.items() if column is not None}
    for role, ranked in candidates.items():
        (rank, best), *others = sorted(ranked, key=lambda pair: pair[0])
        found[role] = best
        for other_rank, other in others:
            if (
                role not in _TOLD_BY_CELLS
                and other_rank == rank
                and not table.frame[best].equals(table.frame[other])
            ):
                questions.append(
                    f"whether {quoted(best)} or {quoted(other)} is the {role}: "
                    f"give {column_flag(role)}"
                )
        if key(best) != key(role) and role not in _TOLD_BY_CELLS:
            table.notes.add(f"{quoted(best)} is read as {role}")

    unused = [column for column in table.headers if column not in found.values()]
    if unused:
        table.notes.add(f"columns kept but not used: {listed([quoted(c) for c in unused], 20)}")
    questions += _about_slips(unused, {*found, *mapped})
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
    if meaning and meaning[0] in _WORDY:
        return meaning if holds_keywords(table.frame[column], _WORDY[meaning[0]]) else None
    if key(header) == "underlying" and not table.text(column).str.contains(r"^\W*\d").any():
        return None
    return meaning


def _about_slips(unused: list[str], settled: set[str]) -> list[str]:
    for what in SCHEDULES:
        if not settled.isdisjoint(pair := {f"{what}_days", f"{what}_times"}):
            settled = settled | pair
    suspects = {
        column: role
        for role in (
            *_OPTIONAL,
            *_OPTIONAL_ON_DATES * ("observation_days" in settled),
            *("initials", "dividend_yields") * ("basket" in settled),
        )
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
