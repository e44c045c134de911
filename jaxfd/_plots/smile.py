"""Smiles with their bid-ask bands, one panel to an expiry."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxfd._chains.quotes import evenly
from jaxfd._chains.table import ChainVols
from jaxfd._files.atomic import replacing
from jaxfd._plots.figure import Picture
from jaxfd._verbs.checks import check_types

_COLOURS = {"put": "#0072b2", "call": "#d55e00"}
_BAND_OPACITY = 0.25
_FLAG_STYLE: dict = {"color": "black", "marker": "x", "markersize": 4, "linestyle": ""}
_FORWARD_STYLE: dict = {"color": "0.5", "linestyle": ":", "linewidth": 1}
_MOST_PANELS = 80
# Beyond this many deviations from the forward, quotes of a tick or two would squash the smile.
_REACH = 7.0
# In inches. A layout engine would take longer than finding the vols.
_PANEL, _SMALLEST = (2.7, 2.0), (8.0, 4.5)
_SIDE, _TOP, _BOTTOM = 0.8, 1.0, 0.65


def plot_smiles(smiles: ChainVols, path: Path) -> None:
    figure = smile_figure(smiles)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)


def smiles(smiles: Any) -> Figure:
    """Each expiry's implied vols against the strike, with their bids and asks.

    Args:
        smiles: What `read_smiles` returns.
    """
    check_types(smiles=(getattr(smiles, "_vols", smiles), ChainVols, "read_smiles(...)"))
    if not smiles.usable.any():
        raise ValueError("there is no smile to draw: no option has a vol")
    return smile_figure(smiles._vols)


def smile_figure(smiles: ChainVols) -> Figure:
    """The figure of smiles that have at least one vol."""
    solved = np.isfinite(smiles.iv)
    expiries = np.unique(smiles.expiry_index[solved])
    shown = evenly(expiries, _MOST_PANELS)
    count = len(shown)
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width = max(columns * _PANEL[0], _SMALLEST[0]) + _SIDE
    height = max(rows * _PANEL[1], _SMALLEST[1]) + _TOP + _BOTTOM

    figure = Picture(figsize=(width, height))
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.42)
    grid.update(
        left=_SIDE / width, right=1 - 0.2 / width, bottom=_BOTTOM / height, top=1 - _TOP / height
    )
    for place, expiry in enumerate(shown):
        options = np.flatnonzero(solved & (smiles.expiry_index == expiry))
        _draw_smile(figure.add_subplot(grid[place]), smiles, options)

    chain = smiles.chain
    title = f"{chain.underlying[solved][0]} implied vols".strip()
    title += f", {chain.date}" if chain.date else ""
    title += f" ({count} of {len(expiries)} expiries)" if count < len(expiries) else ""
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=14, parse_math=False)
    figure.supxlabel("strike", y=0.1 / height)
    figure.supylabel("implied vol", x=0.1 / width)
    _add_legend(figure, top=1 - 0.35 / height)
    return figure


def _draw_smile(axes: Axes, smiles: ChainVols, rows: np.ndarray) -> None:
    assert smiles.forwards is not None
    chain, expiry = smiles.chain, smiles.expiry_index[rows[0]]
    forward, time = smiles.forwards.forward[expiry], smiles.forwards.time[expiry]
    rows = _telling(smiles, rows, forward, time)
    for kind, colour in _COLOURS.items():
        own = rows[chain.kind[rows] == kind]
        strike = chain.strike[own]
        # A bid too low for any vol leaves the band open at the bottom.
        band = np.nan_to_num(smiles.iv_bid[own]), smiles.iv_ask[own]
        axes.fill_between(strike, *band, color=colour, alpha=_BAND_OPACITY, linewidth=0)
        axes.plot(strike, smiles.iv[own], ".-", color=colour, linewidth=0.7, markersize=2)
    flagged = rows[smiles.arbitrage[rows] != ""]
    axes.plot(chain.strike[flagged], smiles.iv[flagged], **_FLAG_STYLE)
    axes.axvline(forward, **_FORWARD_STYLE)

    low, high = smiles.iv[rows].min(), smiles.iv[rows].max()
    margin = max(0.15 * (high - low), 0.05 * high)
    axes.set_ylim(max(low - margin, 0), high + margin)
    days = "" if chain.date is None else f" ({365 * time:.{1 if time < 0.003 else 0}f} d)"
    axes.set_title(smiles.forwards.name[expiry] + days, fontsize=9, y=1, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda vol, _: f"{100 * vol:.4g}%")
    axes.tick_params(labelsize=8)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _telling(smiles: ChainVols, rows: np.ndarray, forward: float, time: float) -> np.ndarray:
    """The options to draw, by strike: those out of the money, or all if there is only one kind."""
    chain = smiles.chain
    outside = smiles.out_of_the_money[rows]
    if outside.any() and len(set(chain.kind[rows])) > 1:
        rows = rows[outside]
    rows = rows[np.argsort(chain.strike[rows])]
    distance = np.abs(np.log(chain.strike[rows] / forward))
    deviation = smiles.iv[rows[np.argmin(distance)]] * np.sqrt(time)
    return rows[distance <= distance.min() + _REACH * deviation]


def _add_legend(figure: Figure, top: float) -> None:
    handles = [
        *(Line2D([], [], color=colour, label=f"{kind} mid") for kind, colour in _COLOURS.items()),
        Patch(color="0.3", alpha=_BAND_OPACITY, linewidth=0, label="bid to ask"),
        Line2D([], [], label="forward", **_FORWARD_STYLE),
        Line2D([], [], label="arbitrage", **_FLAG_STYLE),
    ]
    figure.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, top), ncols=5, frameon=False
    )
