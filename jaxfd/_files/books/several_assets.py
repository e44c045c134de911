"""The columns that put a row on several assets, or pay it in another currency.

Most hold a list with a number for each asset, such as `100;80;31.5`. One number serves them all.
"""

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.lots import Setting, correlation_matrices
from jaxfd._files.books.schedules import in_scope, read_list
from jaxfd._files.books.structured import Terms
from jaxfd._files.fractions import LIKELY_PERCENT, is_implausible
from jaxfd._files.keywords import BASKETS
from jaxfd._markets.joint import MOST_ASSETS
from jaxfd._markets.quanto import Quanto
from jaxfd._numerics.correlation import ROUNDING

MARKET_ROLES, MODEL_ROLES = ("spots", "rates", "dividend_yields"), ("vols", "correlations")
_QUANTO = ("quanto_rate", "fx_vol", "fx_correlation")


def _lists(
    cells: Cells,
    role: str,
    counts: np.ndarray,
    sort: str | None = None,
    empty: np.ndarray | float | None = None,
) -> np.ndarray:
    """So many numbers for each row, padded with zeros. `sort` is as for `read_fractions`."""
    width, filled = max(int(counts.max(initial=1)), 1), cells.filled(role)
    found = np.zeros((len(counts), width)) + np.reshape(0.0 if empty is None else empty, (-1, 1))
    cells.reject(~filled & (empty is None), role, "is empty")
    if role in cells.columns:
        listed = read_list(cells.calendar, cells.columns[role], percent=sort is not None)
        lists, column = listed.lists, cells.columns[role]
        if sort in ("vol", "rate", "dividend_yield") and not cells.table.in_percent(column):
            bare = ~lists.items.str.contains("%").to_numpy()
            cells.reject(
                lists.any(bare & is_implausible(sort, listed.values)), role, LIKELY_PERCENT
            )
        wrong = filled & (lists.counts != 1) & (lists.counts != counts)
        for count in np.unique(counts[wrong]):
            cells.reject(
                wrong & (counts == count), role, f"must have {count} numbers, or one for all"
            )
        given = in_scope(cells, listed)[:, :width]
        given = np.pad(given, [(0, 0), (0, width - given.shape[1])])
        given = np.where(lists.counts[:, None] == 1, given[:, :1], given)
        found = np.where(filled[:, None], given, found)
    return found * (np.arange(width) < counts[:, None])


def _any(flags: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return (flags & (np.arange(flags.shape[1]) < counts[:, None])).any(-1)


def _correlations(cells: Cells, counts: np.ndarray) -> np.ndarray:
    pairs = _lists(cells, "correlations", counts * (counts - 1) // 2, "correlation")
    cells.reject((abs(pairs) > 1).any(-1), "correlations", "is not from -1 to 1")
    for count in np.unique(counts[cells.statuses.ok & cells.statuses.scope]):
        rows = np.flatnonzero(cells.statuses.ok & cells.statuses.scope & (counts == count))
        lowest = np.zeros(len(counts))
        lowest[rows] = np.linalg.eigvalsh(correlation_matrices(pairs[rows], count))[:, 0]
        for value in np.unique(lowest[lowest < -ROUNDING]):
            problem = f"is not positive semidefinite: its lowest eigenvalue is {value:.4g}"
            cells.reject(lowest == value, "correlations", problem)
    return pairs


def read_baskets(cells: Cells, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """What each row is on (`worst_of`, `best_of`, `basket` or nothing), and on how many assets."""
    names, counts = cells.words("basket", BASKETS, ""), np.ones(len(cells.table), int)
    several, reject, (market, model, _) = names != "", cells.statuses.reject, setting
    reject(~several & cells.filled("spots", "vols"), "has spots or vols, but nothing in basket")
    for name, part in (("market", market), ("model", model)):
        if part is not None and part._is_of_several_assets:
            reject(
                ~several,
                f"the {name} is of several assets: give worst_of, best_of or basket in basket",
            )
        elif part is not None:
            reject(several, f"is on several assets, and the {name} is of one")
    if market is not None:
        return names, np.where(several, len(market._assets()), 1)
    own = cells.only(several)
    own.reject(~cells.filled("spots"), "spots", "is empty")
    own.statuses.reject(
        cells.filled("spot", "vol", "dividend_yield"),
        "takes spots, vols and dividend_yields, in the plural",
    )
    if "spots" in cells.columns:
        counts = np.where(
            several, read_list(own.calendar, cells.columns["spots"], False).lists.counts, 1
        )
    own.reject(
        (counts < 2) | (counts > MOST_ASSETS), "spots", f"must list 2 to {MOST_ASSETS} assets"
    )
    if model is not None:
        own.reject(
            counts != len(model._assets()),
            "spots",
            f"must list the model's {len(model._assets())} assets",
        )
    return names, np.clip(counts, 1, MOST_ASSETS)


def read_assets(
    cells: Cells, names: np.ndarray, counts: np.ndarray, rates: np.ndarray, setting: Setting
) -> Terms:
    """The terms of the rows that are on several assets, and of those that are quantos."""
    terms: Terms = {}
    if (several := names != "").any():
        own, summed = cells.only(several), names == "basket"
        own.statuses.reject(
            np.where(summed, cells.filled("initials"), cells.filled("weights")),
            "a basket has weights, and a worst-of or best-of has initials",
        )
        initials = _lists(own, "initials", counts, empty=1.0)
        own.reject(_any(initials <= 0, counts), "initials", "is not positive")
        weights = _lists(cells.only(summed), "weights", counts)
        terms = {
            "basket": names,
            "assets": counts,
            "units": np.where(summed[:, None], weights, initials),
        }
        if setting.market is None:
            terms["spots"], terms["rates"] = (
                _lists(own, "spots", counts),
                _lists(own, "rates", counts, "rate", rates),
            )
            terms["yields"] = _lists(own, "dividend_yields", counts, "dividend_yield", 0.0)
            own.reject(_any(terms["spots"] <= 0, counts), "spots", "is not positive")
            own.reject(terms["rates"][:, 0] != rates, "rates", "must begin with the row's rate")
        if setting.model is None:
            terms["vols"], terms["correlations"] = (
                _lists(own, "vols", counts, "vol"),
                _correlations(own, counts),
            )
            own.reject((terms["vols"] < 0).any(-1), "vols", "is negative")
    if (paid := cells.filled(*_QUANTO)).any():
        own = cells.only(paid)
        terms["quanto_rate"] = np.where(paid, own.fractions("quanto_rate", "rate"), np.nan)
        terms["fx_vols"] = _lists(own, "fx_vol", counts, "vol")
        terms["fx_correlations"] = _lists(own, "fx_correlation", counts, "correlation")
        own.reject((terms["fx_vols"] < 0).any(-1), "fx_vol", "is negative")
        own.reject(
            (abs(terms["fx_correlations"]) > 1).any(-1), "fx_correlation", "is not from -1 to 1"
        )
        if setting.market is not None and any(
            isinstance(x, Quanto) for x in setting.market._assets()
        ):
            own.statuses.reject(paid, "has quanto terms, and so has the market")
    return terms
