"""The solution on the grid: value curves, and the surface with its exercise boundary."""

from typing import Any

import jax
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.base import Contract
from jaxfd._markets.market import Market
from jaxfd._methods.finite_difference.method import FiniteDifference
from jaxfd._models.base import Model
from jaxfd._numerics.arithmetic import standard_arithmetic
from jaxfd._plots.option import ORANGE, figure_of, has_second_factor, rising, spots_for, tidy
from jaxfd._verbs.solve import solve

_SHARES_OF_LIFE = np.array([0.0, 0.5, 0.75, 0.9])


def _solved(*problem: Any, method: FiniteDifference | None) -> Any:
    if has_second_factor(problem[0], problem[2]):
        raise ValueError(
            "with a state or a second factor, the later value depends on more than the spot: "
            "use plot.greeks, or draw the grid of solve"
        )
    return jax.tree.map(np.asarray, solve(*problem, method=method))


def _rows(solution: Any, spots: np.ndarray) -> np.ndarray:
    """The value at each of the grid's times. Nothing is drawn where the grid does not reach."""
    rows = np.stack(
        [
            np.interp(spots, nodes, values, left=np.nan, right=np.nan)
            for nodes, values in zip(solution.spots, solution.values, strict=True)
        ]
    )
    if np.isnan(rows).all():
        low, high = solution.spots.min(), solution.spots.max()
        raise ValueError(f"spots are all off the grid, which runs from {low:.4g} to {high:.4g}")
    return rows


@standard_arithmetic
def values(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    spots: Any = None,
    times: Any = None,
    method: FiniteDifference | None = None,
) -> Figure:
    """The value against the spot at a few times, with the payoff.

    Args:
        contract, market, model, method: One option, as for `solve`.
        spots: Rising spots to draw; by default two deviations around the spot and the strike.
        times: Rising years from today, up to expiry; by default today and three later times.
    """
    figure = figure_of(contract, market, model, (8, 5))
    spots = spots_for(contract, market, model, spots)
    times = _SHARES_OF_LIFE * contract.expiry if times is None else rising("times", times)
    if times[-1] > contract.expiry:
        raise ValueError(f"times must not pass the expiry, {contract.expiry:g}: got {times[-1]:g}")
    solution = _solved(contract, market, model, method=method)
    rows = _rows(solution, spots)

    axes = figure.add_subplot()
    colours = colormaps["viridis"](np.linspace(0.05, 0.8, len(times)))
    for time, colour in zip(times, colours, strict=True):
        curve = [np.interp(time, solution.times, column) for column in rows.T]
        axes.plot(spots, curve, color=colour, label=f"in {time:.3g} y" if time else "today")
    label = "payoff, if alive" if isinstance(contract, Barrier) else "payoff"
    axes.plot(spots, contract.payoff(jax.device_put(spots)), "k--", linewidth=1, label=label)
    if spots[0] <= market.spot <= spots[-1]:
        label = f"price {solution.price:.5g} at spot {market.spot:g}"
        axes.plot(market.spot, solution.price, "o", color=ORANGE, label=label)
    tidy(axes, xlabel="spot", ylabel="value")
    axes.legend(frameon=False)
    return figure


@standard_arithmetic
def surface(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    spots: Any = None,
    method: FiniteDifference | None = None,
) -> Figure:
    """The value over spot and time, in relief and from above, with the exercise boundary.

    The arguments are those of `values`.
    """
    figure = figure_of(contract, market, model, (12, 5.2))
    chosen, spots = spots is not None, spots_for(contract, market, model, spots)
    solution = _solved(contract, market, model, method=method)
    edges = np.stack([solution.boundary, solution.second_boundary])
    if not chosen and np.isfinite(edges).any():
        low, high = min(spots[0], 0.95 * np.nanmin(edges)), max(spots[-1], 1.05 * np.nanmax(edges))
        spots = np.linspace(low, high, len(spots))
    times, rows = solution.times, _rows(solution, spots)

    relief: Any = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
    relief.plot_surface(*np.meshgrid(spots, times), rows, cmap="viridis", rcount=96, ccount=64)
    relief.set(xlabel="spot", ylabel="years from today", zlabel="value")
    # Seen from its low side, the surface hides none of itself.
    relief.view_init(25, -55 if contract.exercise_side() < 0 else -125)
    relief.set_box_aspect(None, zoom=0.92)
    above = figure.add_subplot(1, 2, 2)
    bands = above.contourf(*np.meshgrid(times, spots, indexing="ij"), rows, 20, cmap="viridis")
    figure.colorbar(bands, ax=above, label="value")
    above.set(xlabel="years from today", ylabel="spot")

    style: dict = {"color": "#ff4d2e", "linewidth": 2, "marker": "o", "markersize": 5}
    for edge in np.where((edges >= spots[0]) & (edges <= spots[-1]), edges, np.nan):
        if (drawn := np.isfinite(edge)).any():
            # A single date has no neighbour to join, and needs a marker to be seen.
            padded = np.pad(drawn, 1)
            alone = list(drawn & ~padded[:-2] & ~padded[2:])
            relief.plot(edge, times, contract.payoff(edge), markevery=alone, **style)
            above.plot(times, edge, markevery=alone, label="exercise boundary", **style)
    if above.lines:
        above.legend(handles=list(above.lines)[:1])
    return figure
