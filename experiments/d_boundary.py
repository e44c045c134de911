"""D. The exercise boundary: an American put, K 10, r 0.03, vol 0.35, T 0.5."""

from dataclasses import replace
from typing import Any

import numpy as np

import jaxfd as fd
from experiments.report import Report, panels

SPOTS, TRUE = [7, 8, 10, 12], np.array([3.01173, 2.14002, 0.91700, 0.32662])
INPUTS = fd.Vanilla(10, 0.5, "put", "american"), fd.Market(SPOTS, 0.03), fd.BlackScholes(0.35)


def american(report: Report, small: bool) -> None:
    nodes, steps = (200, 50) if small else (400, 200)
    method = fd.ThetaScheme(coordinates="heat", rannacher=2, nodes=nodes, steps=steps, s_max=30.0)
    solution = fd.solve(*INPUTS, method=method)
    rows: dict[str, Any] = {"ours": solution.price, "its estimated error": solution.error}
    if not small:
        rows["ours, refined"] = fd.price(*INPUTS, method=replace(method, nodes=1600, steps=1600))
    report.table("spot", SPOTS, rows | {"true": TRUE})

    grid = solution.times, solution.spots, solution.values, solution.boundary
    times, spots, values, boundary = (np.asarray(x)[0] for x in grid)
    shown = [steps * percent // 100 for percent in (0, 20, 40, 60, 80, 98)]
    report.table("time", times[shown].round(2), {"exercise boundary": boundary[shown]}, ".3f")

    figure, (left, right) = panels(2)
    left.remove()
    left, near = figure.add_subplot(1, 2, 1, projection="3d"), (spots[0] > 5) & (spots[0] < 15)
    left.plot_surface(spots[:, near], times[:, None], values[:, near], cmap="viridis")
    left.set(xlabel="spot", ylabel="time", title="P(S, t)")
    right.plot(times, boundary)
    right.axhline(10, color="grey", linestyle=":")
    right.set(xlabel="time", ylabel="spot", title="The put is exercised below this boundary")
    report.save("d_boundary", figure)


def european(report: Report) -> None:
    """Value curves for K 15, r 0.08, vol 0.3, and the density that smooths the payoff into them."""
    figure, (left, right) = panels(2)
    spots = np.linspace(5, 25, 101)
    for colour, life in enumerate([0.0, 0.25, 0.75]):
        options = fd.Vanilla(15, life, [["call"], ["put"]])
        call, put = np.asarray(fd.price(options, fd.Market(spots, 0.08), fd.BlackScholes(0.3)))
        left.plot(spots, call, f"C{colour}-", label=f"{life:g} years left")
        left.plot(spots, put, f"C{colour}--")
    left.set(xlabel="spot", title="European calls, and puts (dashed)")
    logs = np.linspace(-1.5, 1.5, 301)
    later, market = 15 * np.exp(logs), fd.Market(15, 0.08)
    for time, vol in [(0.25, 0.3), (0.75, 0.3), (0.75, 0.6)]:
        density = later * fd.lognormal_density(later, time, market, fd.BlackScholes(vol))
        right.plot(logs, density, label=f"time {time}, vol {vol}")
    right.set(xlabel="ln(S / 15)", title="The density of the log price")
    left.legend(fontsize=8)
    right.legend(fontsize=8)
    report.save("d_european", figure)


def run(report: Report, small: bool) -> None:
    american(report, small)
    european(report)
