"""What the pictures of one option share: its title, its range of spots, and their look."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfd._contracts.asian import Asian
from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.base import Contract
from jaxfd._contracts.released import shape_of
from jaxfd._contracts.struck import Struck
from jaxfd._inputs.conversions import as_series
from jaxfd._inputs.fields import INCREASING, Leaf, batch_shape, leaves
from jaxfd._markets.market import Market
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.merton import Merton
from jaxfd._plots.figure import Picture
from jaxfd._verbs.checks import check_types

BLUE, ORANGE = "#0072b2", "#d55e00"
_POINTS = 128
# Deviations shown beyond the spot and the strike, within these limits in log spot.
_REACH, _NARROWEST, _WIDEST = 2.0, 0.02, 0.9


def figure_of(contract: Contract, market: Market, model: Model, size: tuple) -> Figure:
    """An empty figure, titled with the option's terms. Raises unless there is just one option."""
    check_types(
        contract=(contract, Contract, "Vanilla(...)"),
        market=(market, Market, "Market(...)"),
        model=(model, Model, "BlackScholes(...)"),
    )
    if contract._is_on_several_assets:
        raise ValueError("a plot is against one spot: for two assets, draw the grid of solve")
    if shape := batch_shape(leaves((contract, market, model))):
        raise ValueError(f"a plot shows one option, but the inputs have the shape {shape}")
    if contract.expiry <= 0:
        raise ValueError("a plot needs an expiry above zero")
    name = type(contract).__name__.lower().replace("asian", "Asian ").strip()
    if isinstance(contract, Struck | Asian):
        floats = isinstance(contract, Asian) and contract.is_average_strike
        strike = "average strike" if floats else f"strike {contract.strike:g}"
        name = f"{name} {contract.kind}, {strike}".removeprefix("vanilla ")
    if isinstance(contract, Barrier):
        levels = [f"{x:g}" for x in (contract.lower, contract.upper) if 0 < x < np.inf]
        name += f", {contract.knock} at {' and '.join(levels)}"
    vol = f"vol {100 * model.vol:.4g}%" if type(model) is BlackScholes else type(model).__name__
    figure = Picture(figsize=size, layout="constrained")
    figure.suptitle(
        f"{str(contract.exercise).title()} {name}, expiry {contract.expiry:.3g} y, {vol}"
    )
    return figure


def has_second_factor(contract: Contract, model: Model) -> bool:
    """Whether the option's later value depends on more than the spot."""
    return contract.state_start(contract.expiry) is not None or not (
        model.one_factor or isinstance(model, Merton)
    )


def rising(name: str, given: Any) -> np.ndarray:
    """A user's points along an axis."""
    points = np.asarray(as_series(name, given))
    if points.ndim != 1 or points.size == 0:
        raise ValueError(f"{name} must be a list of one or more, got shape {points.shape}")
    Leaf(name, points, INCREASING).check()
    return points


def spots_for(contract: Contract, market: Market, model: Model, given: Any) -> np.ndarray:
    """The spots to draw: those `given`, or a range around today's and the strike."""
    if given is not None:
        if len(spots := rising("spots", given)) < 2:
            raise ValueError("spots needs two or more points")
        return spots
    level = shape_of(contract).level()
    marks = [float(market.spot), float(market.spot if level is None else level)]
    deviation = float(model.local_vol(market.spot, contract.expiry / 2)) * contract.expiry**0.5
    stretch = np.exp(np.clip(_REACH * deviation, _NARROWEST, _WIDEST))
    return np.linspace(min(marks) / stretch, max(marks) * stretch, _POINTS)


def tidy(axes: Axes, **labels: Any) -> None:
    axes.set(**labels)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
