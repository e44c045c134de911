"""The columns that give a row of a book a model other than Black and Scholes's."""

import numpy as np

from jaxfd._files.books.cells import Cells

JUMP_ROLES = ("intensity", "jump_mean", "jump_vol")


def read_correlation(cells: Cells) -> np.ndarray:
    values = cells.numbers("correlation", percent=True)
    cells.reject(np.abs(values) > 1, "correlation", "is not from -1 to 1")
    return values


def read_models(cells: Cells) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The name of each row's model, told by the cells it fills; and the parameters, in rows."""
    heston, jumps = cells.filled("v0"), cells.filled(*JUMP_ROLES)
    terms: dict[str, tuple[np.ndarray, ...]] = {}
    sabr = ~heston & cells.filled("beta") & cells.filled("vol_of_vol", "correlation")
    sabr &= ~cells.filled("spot2")
    if heston.any():
        own = cells.only(heston)
        v0, theta, vol_of_vol = (own.amounts(role) for role in ("v0", "theta", "vol_of_vol"))
        terms["heston"] = v0, own.positive("kappa"), theta, vol_of_vol, read_correlation(own)
        cells.statuses.reject(
            heston & cells.filled("vol"), "has both a vol and Heston's parameters"
        )
    if jumps.any():
        own = cells.only(jumps)
        sizes = own.fractions("jump_mean", "level"), own.vols("jump_vol")
        own.reject(sizes[0] <= -4, "jump_mean", "is the mean of a jump in the log: -10% is -0.1")
        terms["jumps"] = own.amounts("intensity"), *sizes
    if sabr.any():
        own = cells.only(sabr)
        beta, level = own.amounts("beta"), own.positive("level", np.nan)
        own.reject(beta > 1, "beta", "is not from 0 to 1")
        terms["sabr"] = beta, level, own.amounts("vol_of_vol"), read_correlation(own)
        own.statuses.reject(jumps, "has both SABR's parameters and jumps")
    names = np.select(
        [heston & jumps, heston, sabr, jumps], ["bates", "heston", "sabr", "merton"], ""
    )
    return names, {name: np.stack(columns, -1) for name, columns in terms.items()}
