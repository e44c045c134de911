"""The columns of lookbacks, forward starts, cliquets, autocallables and variance swaps.

Each reader gives its contract's arguments by name. NaN, or an empty list, leaves one out.
"""

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.schedules import (
    in_scope,
    read_contract_dates,
    read_list,
    read_observations,
    read_time,
)
from jaxfd._files.keywords import BASKETS

Terms = dict[str, np.ndarray]

SCHEDULED = ("cliquet", "autocallable", "variance_swap")
"""These expire on their last date."""


def lookback(cells: Cells, expiry: np.ndarray) -> Terms:
    return {
        "strike": cells.positive("strike", np.nan),
        "extreme": cells.positive("extreme", np.nan),
        "monitoring_times": read_contract_dates(cells, "monitoring", expiry, past_matters=False),
    }


def forward_start(cells: Cells, expiry: np.ndarray) -> Terms:
    start, reject = read_time(cells, "start"), cells.statuses.reject
    reject(np.isnan(start), "a forward start needs start or start_days")
    reject(start < 0, "its start is past: give it as a vanilla, with the strike that was set")
    reject(start >= expiry - 1e-8, "its start is not before expiry")
    moneyness = cells.shares("moneyness", "level")
    cells.reject(moneyness <= 0, "moneyness", "is not positive")
    return {"start": start, "moneyness": moneyness}


def cliquet(cells: Cells, expiry: np.ndarray) -> Terms:
    times, fixing = read_observations(cells), cells.positive("last_fixing", np.nan)
    terms = {"times": times, "last_fixing": fixing, "accrued": cells.shares("accrued", "return")}
    for scope in ("local", "global"):
        limits = {role: cells.shares(role, "return") for role in (f"{scope}_floor", f"{scope}_cap")}
        cells.statuses.reject(np.greater(*limits.values()), f"{scope}_floor is above {scope}_cap")
        terms |= limits
    first = times[:, :1].sum(-1)
    cells.statuses.reject(np.isnan(fixing) & (first < 0), "a cliquet under way needs last_fixing")
    cells.statuses.reject(
        np.isnan(fixing) & (first == times.max(-1, initial=0.0)),
        "a cliquet's returns lie between its dates, so it needs two: the first may be 0",
    )
    return terms


def variance_swap(cells: Cells, expiry: np.ndarray) -> Terms:
    times, fixing, reject = (
        read_observations(cells),
        cells.positive("last_fixing", np.nan),
        cells.statuses.reject,
    )
    terms = {role: cells.shares(role, "vol") for role in ("strike", "cap")}
    cells.reject(terms["strike"] < 0, "strike", "is negative")
    cells.reject(terms["cap"] <= 0, "cap", "is not positive")
    first, accrued = times[:, :1].sum(-1), cells.amounts("accrued", 0.0)
    reject(
        first == times.max(-1, initial=0.0),
        "its returns lie between its dates, so it needs two: the first may be 0",
    )
    reject(
        (first < 0) & (np.isnan(fixing) | ~cells.filled("accrued")),
        "a variance swap under way needs last_fixing and accrued",
    )
    reject(
        (first > 0) & ~np.isnan(fixing), "has a last_fixing, but its first date is still to come"
    )
    reject((first >= 0) & (accrued > 0), "has accrued, but its first date is not past")
    return terms | {"times": times, "last_fixing": fixing, "accrued": accrued}


def _levels(cells: Cells, role: str, times: np.ndarray) -> np.ndarray:
    """One level for all of a row's dates, or one for each."""
    if role not in cells.columns:
        return np.zeros_like(times)
    levels = read_list(cells.calendar, cells.columns[role], percent=True)
    lists, dates = levels.lists, np.sum(np.cumsum(times[:, ::-1] != 0, -1) > 0, -1)
    cells.reject(lists.any(levels.values < 0), role, "is negative")
    cells.reject(lists.any(levels.values >= 4), role, "must be a share of initial, as 0.7 or 70%")
    cells.reject(
        (lists.counts > 1) & (lists.counts != dates), role, "has not one level for each date"
    )
    found = in_scope(cells, levels)[:, : times.shape[1]]
    found = np.pad(found, [(0, 0), (0, times.shape[1] - found.shape[1])])
    # A level of zero, which every spot reaches, is kept apart from an empty cell.
    found = np.where(lists.counts[:, None] == 1, found[:, :1], found).clip(1e-300)
    return found * (np.arange(times.shape[1]) < dates[:, None]) * (lists.counts[:, None] > 0)


def autocallable(cells: Cells, expiry: np.ndarray) -> Terms:
    times, reject = read_observations(cells), cells.statuses.reject
    callable_note = cells.flags("issuer_call") & cells.filled("coupon_barrier")
    cells.reject(~cells.filled("autocall") & ~callable_note, "autocall", "is empty")
    # The worst or the best of several performances starts at 1.
    relative = np.isin(cells.unscreened().words("basket", BASKETS, ""), ("worst_of", "best_of"))
    initial = cells.only(~relative | cells.filled("initial")).positive("initial")
    terms = {"times": times, "initial": np.where(relative & np.isnan(initial), 1.0, initial)}
    terms |= {
        f"{role}_levels": _levels(cells, role, times) for role in ("autocall", "coupon_barrier")
    }
    for role, sort in (("coupon", "coupon"), ("knock_in", "level")):
        terms[role] = cells.shares(role, sort)
        cells.reject(terms[role] < 0, role, "is negative")
    for role in ("memory", "continuous", "knocked_in", "issuer_call"):
        terms[role] = np.where(cells.flags(role), 1.0, np.nan)
    missed = cells.amounts("missed_coupons", 0.0)
    looks = read_contract_dates(cells, "monitoring", expiry, past_matters=False)
    reject((missed > 0) & np.isnan(terms["memory"]), "missed_coupons needs memory")
    reject(
        looks.any(-1) & (terms["continuous"] > 0), "a continuous knock-in has no monitoring dates"
    )
    return terms | {
        "missed_coupons": np.where(missed > 0, missed, np.nan),
        "monitoring_times": looks,
    }
