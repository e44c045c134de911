"""Which options of a batch a worker takes, and in what order."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._numerics.arrays import is_traced


class Selection(NamedTuple):
    """A chunk runs as long as its most expensive option, so options go most expensive first.

    Attributes:
        rows: Their places in the batch: in that order if it is known, and all if they are not.
        wanted: Which of those to take, if that is traced.
        effort: The rank of each one's cost, if they are not yet in order.
    """

    rows: np.ndarray
    wanted: Numbers | None
    effort: Numbers | None

    @staticmethod
    def of(mask: Numbers, effort: Numbers) -> "Selection":
        ranked = np.ndim(effort) > 0
        if is_traced(mask):
            return Selection(np.arange(len(mask)), mask, effort if ranked else None)
        index = np.flatnonzero(mask)
        if ranked and is_traced(effort):
            return Selection(index, None, effort[index])
        if ranked:
            index = index[np.argsort(-np.asarray(effort)[index], stable=True)]
        return Selection(index, None, None)

    def in_order(self, xp: ModuleType = jnp) -> Numbers:
        """Places in `rows`, from the most expensive that is wanted to the last that is not."""
        keys = [] if self.effort is None else [-self.effort]
        keys += [] if self.wanted is None else [~self.wanted]
        return xp.lexsort(keys) if keys else xp.arange(len(self.rows))

    def size(self) -> int:
        """How many are wanted, once that is known."""
        return len(self.rows) if self.wanted is None else int(self.wanted.sum())
