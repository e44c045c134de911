"""Pictures of a fitted model against its quotes."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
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

from jaxfd._chains.fit import ChainFit
from jaxfd._chains.quotes import evenly

_QUOTE, _MODEL, _MISS = "#0072b2", "black", "#d55e00"
_MOST_PANELS = 80
# A sheet shows up to twelve expiries: those nearest to these days, and the last.
_TENORS = np.array([1, 7, 14, 30, 61, 91, 182, 273, 365, 730, 1095]) / 365
# Near the money is within this many deviations of the forward.
_NEAR = 3.0


def _count_days(axis: Axis) -> None:
    """Plain numbers on a log axis."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def near_tenors(times: np.ndarray) -> np.ndarray:
    """The places, among the rising `times`, of the expiries that a sheet shows."""
    if len(times) <= len(_TENORS) + 1:
        return np.arange(len(times))
    nearest = np.abs(np.log(times / _TENORS[:, None])).argmin(1)
    return np.union1d(nearest, [len(times) - 1])


def term_figure(terms: pl.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    level, shape = figure.subplots(1, 2)
    days = 365 * terms["time_to_expiry"].to_numpy()
    level.step(days, terms["forward_vol"], where="pre", color="0.7", label="forward vol")
    for axes, name, label, colour in [
        (level, "atm_vol", "at the money", _QUOTE),
        (level, "variance_vol", "variance vol", _MISS),
        (shape, "risk_reversal", "risk reversal", _QUOTE),
        (shape, "butterfly", "butterfly", _MISS),
    ]:
        axes.plot(days, terms[name], ".-", color=colour, label=label, markersize=4)
    for axes in (level, shape):
        # A flat vol would otherwise fill the axes with its rounding.
        low, high = axes.get_ylim()
        axes.set(xlabel="days to expiry", xscale="log", ylim=(low - 0.001, high + 0.001))
        _count_days(axes.xaxis)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        axes.grid(color="0.92")
        axes.legend(frameon=False)
    return figure


def smiles_figure(fit: ChainFit, times: np.ndarray, near_the_money: bool) -> Figure:
    """A panel for each of the `times`: a large one near the money, or a small one of it all."""
    times = evenly(times, _MOST_PANELS)
    most_columns, panel_height = (3, 2.9) if near_the_money else (4, 2.1)
    columns = min(len(times), most_columns)
    rows = -(-len(times) // columns)
    height = max(panel_height * rows, 3.5) + 0.6
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.06, "right": 0.99, "bottom": 0.3 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.8 / panel_height, **margins)
    vols, chain = fit._vols, fit._vols.chain
    for place, time in enumerate(times):
        own = np.flatnonzero(fit._used & (chain.time_to_expiry == time))
        own = own[np.argsort(chain.strike[own])]
        if near_the_money:
            distance = np.abs(np.log(chain.strike / vols.forward))[own]
            deviation = vols.iv[own[np.argmin(distance)]] * np.sqrt(time)
            own = own[distance <= max(_NEAR * deviation, np.sort(distance)[:5].max())]
        _draw_smile(figure.add_subplot(grid[place]), fit, own)
    return figure


def _draw_smile(axes: Axes, fit: ChainFit, rows: np.ndarray) -> None:
    vols, chain = fit._vols, fit._vols.chain
    strike, quoted = chain.strike[rows], vols.iv[rows]
    band = np.nan_to_num(vols.iv_bid[rows]), vols.iv_ask[rows]
    axes.fill_between(strike, *band, color=_QUOTE, alpha=0.3, linewidth=0)
    axes.plot(strike, quoted, ".", color=_QUOTE, markersize=3)
    axes.plot(strike, fit._fitted_iv[rows], color=_MODEL, linewidth=0.9)
    missed = (vols.banded & ~fit._inside)[rows]
    axes.plot(strike[missed], quoted[missed], ".", color=_MISS, markersize=4)
    axes.axvline(vols.forward[rows[0]], color="0.5", linestyle=":", linewidth=1)
    margin = max(0.1 * np.ptp(quoted), 0.03 * quoted.max())
    axes.set_ylim(max(quoted.min() - margin, 0.0), quoted.max() + margin)
    date = f"{vols.expiry[rows[0]]}, " if vols.expiry.dtype.kind == "M" else ""
    axes.set_title(f"{date}{365 * chain.time_to_expiry[rows[0]]:.1f} days", fontsize=9, y=1)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda vol, _: f"{100 * vol:.4g}%")
    axes.tick_params(labelsize=8)


def residuals_figure(fit: ChainFit) -> Figure:
    vols, chain, used = fit._vols, fit._vols.chain, fit._used
    figure = Figure(figsize=(11, 4), layout="constrained")
    by_strike, by_time = figure.subplots(1, 2, sharey=True)
    misses = 100 * (fit._fitted_iv - vols.iv)[used]
    colours = np.where((np.isfinite(chain.bid) & ~fit._inside)[used], _MISS, _QUOTE)
    moneyness = np.log(chain.strike / vols.forward)[used] / (
        vols.iv[used] * np.sqrt(chain.time_to_expiry[used])
    )
    for axes, x in [(by_strike, moneyness), (by_time, 365 * chain.time_to_expiry[used])]:
        axes.scatter(x, misses, s=5, c=colours, linewidths=0)
        axes.axhline(0, color=_MODEL, linewidth=0.6)
    by_strike.set(
        xlabel="strike, in deviations from the forward", ylabel="model minus quote, vol points"
    )
    by_time.set(xlabel="days to expiry", xscale="log")
    _count_days(by_time.xaxis)
    return figure


def surface_figure(fit: ChainFit) -> Figure:
    """The model's implied vols at the quotes, and its local vol if that is the whole model."""
    chain, used, model = fit._vols.chain, fit._used, fit.model
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = np.atleast_1d(figure.subplots(1, 1 + model.one_factor, sharex=True, sharey=True))
    strike, days = chain.strike[used], 365 * chain.time_to_expiry[used]
    pictures = [panels[0].scatter(strike, days, c=fit._fitted_iv[used], s=12, norm=LogNorm())]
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


def loss_figure(fit: ChainFit) -> Figure:
    figure = Figure(figsize=(11, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.maximum(fit.history, 1e-300), ".-", color=_QUOTE)
    axes.set(xlabel="step", ylabel="loss", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
