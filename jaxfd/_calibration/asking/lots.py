"""A batch in lots, each of which is priced under one table of smiles.

A grid resolves what happens on the scale of its contract's deviation, and no finer. So a long
contract is not shown the sharp smiles of the next few weeks, which should not rule its hedge.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.asking.smile_table import SmileTable, Span
from jaxfd._contracts.base import Contract
from jaxfd._description.rules import Rules
from jaxfd._inputs.conversions import DAYS_PER_YEAR

# The first smile that is held is at this share of a lot's time scale. It is after the first week
# too, unless the contracts have under four times as long to run.
_FIRST_SHARE, _WEEK = 1 / 16, 8 / DAYS_PER_YEAR
# However soon its next date, a contract's time scale is at least this share of its life.
_LEAST_SHARE = 1 / 64
_SHORTEST = 1e-6


class Lot(NamedTuple):
    """The contracts at some `rows` of a flat batch.

    Attributes:
        scale: The time over which their prices change shape: their life, or less if a date is near.
    """

    rows: np.ndarray
    contract: Contract
    scale: float
    table: SmileTable


def next_jump(contract: Contract) -> np.ndarray:
    """The time of the first date on which each contract's value may jump or bend, or its expiry."""
    life, knock = contract.expiry, contract.barriers()
    schedules = [contract.break_times(), None if knock is None else knock.times]
    if (dates := contract.dates()) is not None and Rules(contract).breaks_on_dates():
        schedules.append(dates)
    for times in (np.asarray(x) for x in schedules if x is not None):
        life = np.minimum(life, np.where(times > 0, times, np.inf).min(-1, initial=np.inf))
    return life


def _rounded_up(time: np.ndarray) -> np.ndarray:
    """By less than a factor of two, so that few tables serve any book."""
    return _WEEK * 2 ** np.ceil(np.log2(np.maximum(time, _SHORTEST) / _WEEK))


def lots(contract: Contract, table: Callable[[Span, float], SmileTable]) -> Iterator[Lot]:
    """Of a flat batch, less those that have expired. `table` takes a span and a time scale."""
    life, live = contract.expiry, contract.expiry > 0
    scale = np.clip(next_jump(contract) / _FIRST_SHARE, _LEAST_SHARE * life, life)
    keys = _rounded_up(np.stack([life, scale], axis=1))
    for key in np.unique(keys[live], axis=0):
        rows, (last, scale) = np.flatnonzero(live & (keys == key).all(1)), key.tolist()
        first = max(_FIRST_SHARE * scale, min(_WEEK, last / 4))
        # Rounding has at most doubled the scale, so no contract has a date before this.
        earliest = _FIRST_SHARE * scale / 2 * (scale > 2 * _LEAST_SHARE * last)
        yield Lot(rows, contract[rows], scale, table(Span(earliest, first, last), scale))
