"""The price and its Greeks against the spot."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._plots.option import BLUE, figure_of, spots_for, tidy
from jaxfd._verbs import greeks as verb


@standard_arithmetic
def greeks(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    spots: Any = None,
    method: Method | None = None,
) -> Figure:
    """A panel for the price and for each Greek today, with a line at today's spot.

    Args:
        contract, market, model, method: One option, as for `price`.
        spots: Rising spots to draw; by default two deviations around the spot and the strike.
    """
    figure = figure_of(contract, market, model, (11, 8))
    spots = spots_for(contract, market, model, spots)
    found = verb.greeks(contract, dataclasses.replace(market, spot=spots), model, method=method)
    panels = figure.subplots(3, 3, sharex=True)
    for axes, field in zip(panels.flat, dataclasses.fields(found), strict=True):
        axes.plot(spots, np.asarray(getattr(found, field.name)), color=BLUE)
        if spots[0] <= market.spot <= spots[-1]:
            axes.axvline(float(market.spot), color="0.5", linestyle=":", linewidth=1)
        tidy(axes, title=field.name.replace("_", " "))
    for axes in panels[-1]:
        axes.set_xlabel("spot")
    return figure
