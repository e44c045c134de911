"""Which contract each row of a book is; and the columns of digitals, barriers, Asians and pairs."""

import numpy as np

from jaxfd._files.books import structured
from jaxfd._files.books.cells import Cells
from jaxfd._files.books.models import read_correlation
from jaxfd._files.books.schedules import read_contract_dates, read_time
from jaxfd._files.books.structured import Terms
from jaxfd._files.keywords import AVERAGES, BARRIER_TYPES, CONTRACTS, PAID, PAYOFFS
from jaxfd._files.names import key
from jaxfd._inputs.conversions import DAYS_PER_YEAR

_MONITORING = ("monitoring_days", "monitoring_times")
_WINDOW = ("window_start", "window_start_days", "window_end", "window_end_days")
_BARRIER = ("barrier_type", "barrier", "lower", "upper", *_MONITORING, *_WINDOW)
# A filled cell makes its row one of these, unless an earlier one shares the column.
_MARKS = {
    "touch": (),
    "lookback": ("extreme",),
    "forward_start": (),
    "cliquet": ("local_floor", "local_cap", "global_floor", "global_cap"),
    "autocallable": ("autocall",),
    "variance_swap": (),
    "digital": ("payout",),
    "barrier": _BARRIER,
    "asian": ("average", "fixing_days", "fixing_times", "past_average"),
    "two_asset": ("spot2", "vol2"),
}
_SHARED = {"touch": ("payout", *_BARRIER), "lookback": _MONITORING, "autocallable": _MONITORING}
_ASIAN_PAYOFFS = ("average_price", "average_strike")

STRUCK = ("vanilla", "digital", "barrier", "asian", "two_asset")
"""These have a strike, a kind and a style of exercise. The others are all European."""

Members = dict[str, np.ndarray]
"""For each contract that a book has, a mask of its rows."""


def among(members: Members, *families: str) -> np.ndarray:
    """The rows that hold any of these contracts."""
    return np.any([rows & (family in families) for family, rows in members.items()], axis=0)


def read_families(cells: Cells) -> tuple[Members, np.ndarray]:
    """Each row's contract, told by the cells it fills, and the name of its payoff, if any."""
    named, payoff = cells.words("contract", CONTRACTS, ""), cells.words("payoff", PAYOFFS, "")
    marked: dict[str, np.ndarray] = {}
    for family, roles in _MARKS.items():
        marked[family] = named == family
        for role in cells.columns.keys() & roles:
            sharing = [marked[x] for x, shared in _SHARED.items() if role in shared]
            marked[family] |= cells.filled(role) & ~np.any(sharing, axis=0)
    # A plain "start" is as often the day on which the trade was made.
    starts = [
        x for x in ("start", "start_days") if key(cells.columns.get(x, "")).startswith("forward")
    ]
    marked["forward_start"] |= cells.filled(*starts)
    marked["autocallable"] |= cells.flags("issuer_call") & (named == "")
    averaged = np.isin(payoff, _ASIAN_PAYOFFS)
    marked["asian"] |= averaged & ~marked["lookback"]
    marked["two_asset"] |= (payoff != "") & ~averaged
    members = {"vanilla": named == "vanilla"}
    for family, rows in marked.items():
        if rows.any():
            for other in sorted(members):
                cells.statuses.reject(rows & members[other], f"mixes {other} and {family} terms")
            members = {other: own & ~rows for other, own in members.items()} | {family: rows}
    members["vanilla"] = ~np.any(list(marked.values()), axis=0)
    unclear = (
        marked["lookback"] & averaged & (cells.filled("strike") == (payoff == "average_strike"))
    )
    cells.statuses.reject(
        unclear, "a lookback has a strike if that is fixed, and none if it floats"
    )
    order = dict.fromkeys(CONTRACTS.values())
    return {x: members[x] for x in order if x in members and members[x].any()}, payoff


def read_terms(cells: Cells, members: Members, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    """The further terms of each family that the book has. `family.name` is an argument's own."""
    readers = {"digital": _digital, "barrier": _barrier, "asian": _asian, "two_asset": _two_asset}
    terms: Terms = {}
    for family, read in readers.items():
        if family in members:
            terms |= read(cells.only(members[family]), payoff, expiry)
    for family, arguments in _ARGUMENTS.items():
        if family in members:
            found = arguments(cells.only(members[family]), expiry)
            terms |= {f"{family}.{name}": values for name, values in found.items()}
    for family, given in (
        ("autocallable", cells.flags("issuer_call")),
        ("variance_swap", cells.filled("cap")),
    ):
        role = "cap" if family == "variance_swap" else "issuer_call"
        cells.reject(given & ~among(members, family), role, "is no term of this contract")
    late = cells.filled("exercise_from", "exercise_from_days")
    cells.statuses.reject(late & ~among(members, "vanilla"), "only a vanilla takes exercise_from")
    return terms


def _vanilla(cells: Cells, expiry: np.ndarray) -> Terms:
    if cells.columns.keys().isdisjoint(("exercise_from", "exercise_from_days")):
        return {}
    start = read_time(cells, "exercise_from")
    cells.statuses.reject(start > expiry, "exercise_from is after expiry")
    return {"exercise_from": np.where(start > 0, start, np.nan)}


def _window(cells: Cells, expiry: np.ndarray) -> Terms:
    start, end = (read_time(cells, f"window_{side}") for side in ("start", "end"))
    given = ~(np.isnan(start) & np.isnan(end))
    start, end = np.nan_to_num(start), np.where(np.isnan(end), expiry, end)
    cells.statuses.reject(given & (start >= np.minimum(end, expiry)), "its window opens too late")
    return {
        "window_start": np.where(given, start, np.nan),
        "window_end": np.where(given, end, np.nan),
    }


def _touch(cells: Cells, expiry: np.ndarray) -> Terms:
    terms = _barrier(cells, expiry, expiry) | _window(cells, expiry)
    terms |= {"payout": cells.amounts("payout", 1.0), "paid": cells.words("paid", PAID, "expiry")}
    reject = cells.statuses.reject
    reject(terms.pop("rebate") > 0, "a touch has a payout, and no rebate")
    reject((terms["paid"] == "touch") & (terms["knock"] == "out"), "a no-touch is paid at expiry")
    return terms


_ARGUMENTS = {
    "vanilla": _vanilla,
    "barrier": _window,
    "touch": _touch,
    "lookback": structured.lookback,
    "forward_start": structured.forward_start,
    "cliquet": structured.cliquet,
    "autocallable": structured.autocallable,
    "variance_swap": structured.variance_swap,
}


def _digital(cells: Cells, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    return {"payout": cells.amounts("payout", 1.0)}


def _barrier(cells: Cells, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    style, level = cells.words("barrier_type", BARRIER_TYPES), cells.positive("barrier", np.nan)
    lower, upper = cells.amounts("lower", 0.0), cells.positive("upper", np.inf)
    single, sided = ~np.isnan(level), (lower > 0) | (upper < np.inf)
    down, up = (np.char.startswith(style, side) for side in ("down", "up"))
    reject = cells.statuses.reject
    reject(single & sided, "has a barrier as well as a lower or upper one")
    reject(single & ~down & ~up, "barrier_type must say down or up, as in down_out")
    reject(~single & ~sided, "has no barrier, lower or upper")
    lower, upper = np.where(single & down, level, lower), np.where(single & up, level, upper)
    reject((down & (upper < np.inf)) | (up & (lower > 0)), "barrier_type names the other side")
    reject(lower >= upper, "the lower barrier is not below the upper")
    return {
        "lower": lower,
        "upper": upper,
        "knock": np.where(np.char.endswith(style, "in"), "in", "out"),
        "rebate": cells.amounts("rebate", 0.0),
        "monitoring_times": read_contract_dates(cells, "monitoring", expiry, past_matters=False),
    }


def _asian(cells: Cells, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    times = read_contract_dates(cells, "fixing", expiry, past_matters=True)
    years, count = (
        cells.amounts("past_days", 0.0) / DAYS_PER_YEAR,
        cells.amounts("past_fixings", 0.0),
    )
    dated, reject = times.any(-1) | (count > 0), cells.statuses.reject
    reject(dated & (years > 0), "an average on fixing dates counts its past in past_fixings")
    past = np.where(dated, count, years)
    running = cells.filled("past_average")
    reject(running & (past == 0), "past_average needs past_days or past_fixings")
    reject(~running & (past > 0), "an average already running needs past_average")
    return {
        "average": cells.words("average", AVERAGES, "arithmetic"),
        "fixing_times": times,
        "dated": dated,
        "past": past,
        "past_average": cells.positive("past_average", 1.0),
    }


def _two_asset(cells: Cells, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    cells.statuses.reject(
        payoff == "", "two assets need a payoff: max, min, spread, basket or dual"
    )
    if not cells.filled("dividend_yield2").any():
        cells.table.notes.add("there is no dividend_yield2, so the second yield is taken as 0")
    return {
        "spot2": cells.positive("spot2"),
        "vol2": cells.vols("vol2"),
        "dividend_yield2": cells.fractions("dividend_yield2", "dividend_yield", 0.0),
        "correlation": read_correlation(cells),
        "weights": np.stack([cells.positive(role, 1.0) for role in ("weight1", "weight2")], -1),
        "strike2": cells.only(payoff == "dual").numbers("strike2"),
    }
