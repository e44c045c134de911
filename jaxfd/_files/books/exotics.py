"""The columns that make a row of a book a digital, a barrier, an Asian, or on two assets."""

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.schedules import read_contract_dates
from jaxfd._files.keywords import AVERAGES, BARRIER_TYPES, CONTRACTS, PAYOFFS
from jaxfd._inputs.conversions import DAYS_PER_YEAR

Terms = dict[str, np.ndarray]

_MARKS = {
    "digital": ("payout",),
    "barrier": ("barrier_type", "barrier", "lower", "upper", "monitoring_days", "monitoring_times"),
    "asian": ("average", "fixing_days", "fixing_times", "past_average"),
    "two_asset": ("spot2", "vol2"),
}
_ASIAN_PAYOFFS = ("average_price", "average_strike")


def read_families(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each row's contract, told by the cells it fills, and the name of its payoff, if any."""
    named, payoff = cells.words("contract", CONTRACTS, ""), cells.words("payoff", PAYOFFS, "")
    marked = {family: cells.filled(*roles) | (named == family) for family, roles in _MARKS.items()}
    averaged = np.isin(payoff, _ASIAN_PAYOFFS)
    marked["asian"] |= averaged
    marked["two_asset"] |= (payoff != "") & ~averaged
    families = np.where(named == "vanilla", named, "")
    for family, rows in marked.items():
        for other in np.unique(families[rows & (families != "")]):
            cells.statuses.reject(rows & (families == other), f"mixes {other} and {family} terms")
        families = np.where(rows, family, families)
    return np.where(families == "", "vanilla", families), payoff


def read_terms(cells: Cells, families: np.ndarray, payoff: np.ndarray, expiry: np.ndarray) -> Terms:
    """The further terms of each family that the book has."""
    readers = {"digital": _digital, "barrier": _barrier, "asian": _asian, "two_asset": _two_asset}
    terms: Terms = {}
    for family, read in readers.items():
        if (rows := families == family).any():
            terms |= read(cells.only(rows), payoff, expiry)
    return terms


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


def read_correlation(cells: Cells) -> np.ndarray:
    values = cells.numbers("correlation", percent=True)
    cells.reject(np.abs(values) > 1, "correlation", "is not from -1 to 1")
    return values


def read_heston(cells: Cells) -> Terms:
    """The parameters, as a row of five for each option."""
    v0, theta, vol_of_vol = (cells.amounts(role) for role in ("v0", "theta", "vol_of_vol"))
    parameters = v0, cells.positive("kappa"), theta, vol_of_vol, read_correlation(cells)
    return {"heston": np.stack(parameters, -1)}
