"""Pictures of a fitted model against its quotes."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from jaxfd._chain_fits.fitting import FittedRows

_QUOTE, _MODEL, _MISS = "#0072b2", "black", "#d55e00"
_COLUMNS, _MOST_PANELS = 4, 80
_PANEL_HEIGHT = 2.1


def _count_days(axis: Axis) -> None:
    """Plain numbers on a log axis."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def smiles_figure(fitted: FittedRows) -> Figure:
    chain = fitted.chain
    times = np.unique(chain.time[fitted.used])
    times = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_PANELS)).round().astype(int)]
    columns = min(len(times), _COLUMNS)
    rows = -(-len(times) // columns)
    height = max(_PANEL_HEIGHT * rows, 3.5) + 0.6
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.06, "right": 0.99, "bottom": 0.3 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.4, **margins)
    for place, time in enumerate(times):
        own = np.flatnonzero(fitted.used & (chain.time == time))
        own = own[np.argsort(chain.strike[own])]
        axes, strike = figure.add_subplot(grid[place]), chain.strike[own]
        band = np.nan_to_num(chain.iv_bid[own]), chain.iv_ask[own]
        axes.fill_between(strike, *band, color=_QUOTE, alpha=0.3, linewidth=0)
        axes.plot(strike, chain.iv[own], ".", color=_QUOTE, markersize=3)
        axes.plot(strike, fitted.fitted_iv[own], color=_MODEL, linewidth=0.9)
        missed = own[np.isfinite(chain.bid[own]) & ~fitted.inside[own]]
        axes.plot(chain.strike[missed], chain.iv[missed], ".", color=_MISS, markersize=3)
        known = chain.iv[own]
        axes.set_ylim(0.85 * known.min(), 1.1 * known.max())
        date = f"{chain.expiry[own[0]]}, " if chain.expiry.dtype.kind == "M" else ""
        axes.set_title(f"{date}{365 * time:.1f} days", fontsize=9, y=1)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        axes.tick_params(labelsize=8)
    return figure


def residuals_figure(fitted: FittedRows) -> Figure:
    chain, used = fitted.chain, fitted.used
    figure = Figure(figsize=(11, 4), layout="constrained")
    by_strike, by_time = figure.subplots(1, 2, sharey=True)
    misses = 100 * (fitted.fitted_iv - chain.iv)[used]
    colours = np.where((np.isfinite(chain.bid) & ~fitted.inside)[used], _MISS, _QUOTE)
    moneyness = np.log(chain.strike / chain.forward)[used] / (
        chain.iv[used] * np.sqrt(chain.time[used])
    )
    for axes, x in [(by_strike, moneyness), (by_time, 365 * chain.time[used])]:
        axes.scatter(x, misses, s=5, c=colours, linewidths=0)
        axes.axhline(0, color=_MODEL, linewidth=0.6)
    by_strike.set(
        xlabel="strike, in deviations from the forward", ylabel="model minus quote, vol points"
    )
    by_time.set(xlabel="days to expiry", xscale="log")
    _count_days(by_time.xaxis)
    return figure


def surface_figure(fitted: FittedRows) -> Figure:
    """The model's implied vols at the quotes, and its local vol if that is the whole model."""
    chain, used, model = fitted.chain, fitted.used, fitted.fit.model
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = np.atleast_1d(figure.subplots(1, 1 + model.one_factor, sharex=True, sharey=True))
    strike, days = chain.strike[used], 365 * chain.time[used]
    pictures = [panels[0].scatter(strike, days, c=fitted.fitted_iv[used], s=12, norm=LogNorm())]
    panels[0].set(title="implied vol of the model", xlabel="strike", ylabel="days", yscale="log")
    _count_days(panels[0].yaxis)
    if model.one_factor:
        spots = np.linspace(0.95 * strike.min(), 1.05 * strike.max(), 300)
        levels = np.geomspace(days.min() / 1.5, days.max() * 1.2, 200)
        vols = np.broadcast_to(model.local_vol(spots, levels[:, None] / 365), (200, 300))
        pictures.append(panels[1].pcolormesh(spots, levels, vols, norm=LogNorm()))
        panels[1].set(title="local vol", xlabel="spot")
    for axes, picture in zip(panels, pictures, strict=True):
        percent = FuncFormatter(lambda vol, _: f"{100 * vol:.3g}%")
        narrow = picture.norm.vmax < 4 * picture.norm.vmin
        ticks = MaxNLocator(5) if narrow else LogLocator(subs=(1, 2, 5))
        bar = figure.colorbar(picture, ax=axes, ticks=ticks, format=percent)
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def loss_figure(fitted: FittedRows) -> Figure:
    figure = Figure(figsize=(11, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.maximum(fitted.fit.history, 1e-300), ".-", color=_QUOTE)
    axes.set(xlabel="step", ylabel="loss", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
