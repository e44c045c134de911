"""A book's vega by expiry and moneyness."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxfd._calibration.risk.result import QuoteRisk, tenor_of
from jaxfd._plots.figure import Picture
from jaxfd._verbs.checks import check_types

VOL_POINT = 0.01


def vega_map(risk: QuoteRisk, expiries: Any = None, moneyness: Any = None) -> Figure:
    """A heat map of `risk.buckets(expiries, moneyness)`, for a rise of one vol point."""
    check_types(risk=(risk, QuoteRisk, "quote_risk(...)"))
    rows, columns, vega = risk._bucketed(expiries, moneyness)
    vega, figure = (
        VOL_POINT * vega,
        Picture(figsize=(10, 1.6 + 0.45 * len(rows)), layout="constrained"),
    )
    axes, largest = figure.subplots(), np.abs(vega).max() or 1.0
    shades = axes.imshow(vega, cmap="RdBu", vmin=-largest, vmax=largest, aspect="auto")
    decimals = max(2 - int(np.floor(np.log10(largest))), 0)
    for (row, column), value in np.ndenumerate(vega):
        if round(value, decimals):
            ink = "white" if abs(value) > 0.6 * largest else "black"
            axes.text(
                column, row, f"{value:,.{decimals}f}", ha="center", va="center", size=8, color=ink
            )
    axes.set_xticks(range(len(columns)), [f"{100 * x:g}%" for x in columns])
    axes.set_yticks(range(len(rows)), list(map(tenor_of, rows)))
    total = f"vega per vol point: {vega.sum():,.{decimals}f} in all"
    axes.set(xlabel="strike over spot", ylabel="expiry", title=total)
    figure.colorbar(shades, ax=axes)
    return figure
