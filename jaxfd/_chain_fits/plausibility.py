"""Whether a fit says anything about its chain. One to a misread file mostly does not."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxfd._chain_fits.fitting import FittedRows
from jaxfd._chain_fits.selection import IN_THE_WINGS
from jaxfd._files.errors import Notes
from jaxfd._smiles.plausibility import MISREADINGS, Doubt, report

# Of the quotes that are used or at odds, a sound fit uses at least this share.
_LEAST_USED = 1 / 3


def _at_odds(rows: FittedRows) -> np.ndarray:
    """The quotes that were left out for contradicting the others, and not as idle or unwanted.

    Deep in the money a sound mid is often too low for any vol. Its ask then still has one.
    """
    no_vol = np.isnan(rows.chain.iv_bid) & np.isnan(rows.chain.iv_ask)
    return (np.isin(rows.status, ("too low", "too high")) & no_vol) | (rows.status == IN_THE_WINGS)


def _doubts(rows: FittedRows) -> Iterator[Doubt]:
    used, lost = int(rows.used.sum()), int(_at_odds(rows).sum())
    if used < _LEAST_USED * (used + lost):
        yield f"the fit can use only {used:,} of {used + lost:,} quotes", MISREADINGS
    # A locked quote cannot be met, and a fit that has not converged says so already.
    spread = rows.used & (rows.chain.ask > rows.chain.bid)
    if rows.fit.converged and spread.any() and not rows.inside[spread].any():
        simple = f"{rows.name} is too simple a model for these quotes: try local-vol"
        yield f"the fit meets none of its {spread.sum():,} quotes", [simple, *MISREADINGS]


def checked(rows: FittedRows, accept: bool) -> FittedRows:
    """Raise `InputError` if the fit is implausible, or if told to `accept` that, note it."""
    report(_doubts(rows), accept, notes := Notes())
    return replace(rows, notes=notes.all()) if notes.all() else rows
