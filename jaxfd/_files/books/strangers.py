"""Rows that are on another underlying than the one market which was given for a whole book."""

import re

import numpy as np

from jaxfd._files.books.cells import Cells
from jaxfd._files.books.lots import Setting
from jaxfd._files.chains.venues import named_listing
from jaxfd._files.errors import listed

# As factors. A row's own spot may be stale, or the market shocked, by this much;
_STALEST = 1.5
# but rows on one underlying agree with each other to this.
_AGREEMENT = 1.1
# Some strike of a named underlying is this near its spot, and every strike of an unnamed one this.
_NEAREST_STRIKE, _FARTHEST_STRIKE = 3.0, 10.0
# Any other name may be a trade's own, and says nothing of its underlying.
_TICKER = re.compile(r"[A-Z][A-Z.\-/]{0,5}(\d{2,}|\d[A-Z])?")


def _apart(levels: np.ndarray, spot: float) -> np.ndarray:
    """The factor between each level and the spot, or NaN where there is no level."""
    ratios = np.where(levels > 0, levels, np.nan) / spot
    return np.fmax(ratios, 1 / ratios)


def reject_strangers(
    cells: Cells, setting: Setting, underlying: np.ndarray, spots: np.ndarray, strikes: np.ndarray
) -> None:
    """Give a status to each row whose name, own spot or strike belies the setting's market."""
    assert setting.market is not None
    statuses, spot = cells.statuses, float(setting.market.spot)
    known = named_listing(setting.underlying or "").underlying
    names = sorted(name for name in {*underlying[statuses.ok]} if _TICKER.fullmatch(name))
    rows = {name: underlying == name for name in names}
    if _TICKER.fullmatch(known):
        for name in {*names} - {known}:
            statuses.reject(rows[name], f"is on {name}, and the market is that of {known}")
    # A row that names the market's own underlying is believed, whatever its figures.
    unsure = statuses.only(~rows.get(known, np.zeros(len(spots), bool)))

    by_spot, by_strike = _apart(spots, spot), _apart(strikes, spot)
    nearest = np.nanmin(by_spot[statuses.ok], initial=_STALEST)
    unsure.reject(
        by_spot > min(_STALEST, _AGREEMENT * nearest),
        f"seems to be on another underlying: its own spot is far from the market's, {spot:.6g} "
        "(if it is not, give --column spot=)",
    )
    far = by_strike > _FARTHEST_STRIKE
    for own in rows.values():
        struck = by_strike[own & np.isfinite(by_strike)]
        far[own] = struck.size > 0 and struck.min() > _NEAREST_STRIKE
    unsure.reject(
        far & np.isnan(spots),
        f"seems to be on another underlying: its strike is far from the market's spot, {spot:.6g} "
        "(if it is not, give the book a spot column)",
    )

    left = [name for name in names if (rows[name] & statuses.ok).any()]
    for name in left if len(left) > 1 else ():
        statuses.reject(rows[name], f"one market cannot serve {listed(left)}: split the book")
    if len(left) == 1 and left != [known]:
        cells.table.notes.add(f"the market, with a spot of {spot:.6g}, is taken to be {left[0]}'s")
