"""Quotes padded to a few counts, with weights of zero, so that a new chain compiles nothing."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxfd._calibration.objective import Objective
from jaxfd._calibration.quotes import Quotes
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import padded, padded_rows


def padded_quotes(quotes: Quotes) -> Quotes:
    """Those along one axis, and then copies of the first few."""
    batch = Batch.of(quotes)
    longer = batch.take(rows := padded_rows(batch.size)).inputs()
    weights = longer.weights * (np.arange(len(rows)) < batch.size)
    return eqx.tree_at(lambda quotes: quotes.weights, longer, weights)


def padded_objective(objective: Objective) -> Objective:
    """The same loss, for a model that all the quotes share. Its values start with the quotes'."""
    batch = Batch.of((objective.quotes, objective.market))
    rows, market = padded_rows(batch.size), objective.market
    robust: Any = objective.robust
    if robust is not None:
        robust = np.broadcast_to(robust, batch.shape).ravel()[rows]
    quotes = padded_quotes(batch.inputs()[0])
    market = padded(batch.take(rows).inputs()[1] if market.shape else market)
    return Objective(objective.parameters, quotes, market, None, robust, objective.penalty)
