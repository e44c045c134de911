"""B. Three schemes: S 20, K 21, r 0.1, vol 0.3, T 1/3, S_max 100."""

from typing import Any

import numpy as np

import jaxfd as fd
from experiments.report import Report, order, panels

NAMES = ["European call", "American call", "European put", "American put"]
PRINTED = {
    "explicit": [1.239332, 1.239332, 1.550866, 1.662110],
    "Crank-Nicolson": [1.239222, 1.239222, 1.550797, 1.661687],
    "heat equation": [1.238538, 1.238538, 1.549224, 1.650726],
}
TRUE = np.array([1.240753218068958, 1.240753218068958, 1.552291328191084, 1.66379])

OPTIONS = fd.Vanilla(21, 1 / 3, ["call", "call", "put", "put"], ["european", "american"] * 2)
THETAS = {"explicit": 0.0, "Crank-Nicolson": 0.5, "implicit": 1.0}
SCHEMES = {
    "explicit": (0.0, "spot"),
    "Crank-Nicolson": (0.5, "spot"),
    "heat equation": (0.5, "heat"),
}


def price(theta: float, coordinates: str, nodes: int, steps: int | None = None) -> np.ndarray:
    # Steps that grow as the square of the nodes keep every scheme stable and second order.
    method = fd.ThetaScheme(
        theta=theta,
        coordinates=coordinates,
        nodes=nodes,
        steps=steps or nodes**2 // 25,
        s_max=100.0,
    )
    return np.asarray(fd.price(OPTIONS, fd.Market(20, 0.1), fd.BlackScholes(0.3), method=method))


def run(report: Report, small: bool) -> None:
    rows: dict[str, Any] = {}
    for name, scheme in SCHEMES.items():
        rows[f"printed, {name}"] = PRINTED[name]
        rows[f"ours, {name}"] = price(*scheme, *((100, 4000) if small else (400,)))
        if not small and name != "explicit":
            rows[f"ours, {name}, refined"] = price(*scheme, 3200, 3200)
    report.table("price", NAMES, rows | {"true": TRUE}, ".6f")

    sizes, orders = [50, 100] if small else [100, 200, 400], dict[str, list[float]]()
    steps = 4000 if small else None
    figure, axes = panels(1)
    for coordinates in ["heat"] if small else ["spot", "log", "heat"]:
        for (name, theta), marker in zip(THETAS.items(), "^ov", strict=True):
            errors = [abs(price(theta, coordinates, nodes, steps) - TRUE)[2] for nodes in sizes]
            orders.setdefault(coordinates, []).append(order(sizes, errors))
            if coordinates != "log":
                axes.loglog(sizes, errors, marker=marker, label=f"{name}, {coordinates}")
    report.table("order in space", THETAS, orders, ".2f")
    axes.set(
        xlabel="intervals", ylabel="error in the European put", xticks=sizes, xticklabels=sizes
    )
    axes.minorticks_off()
    axes.legend(fontsize=8)
    report.save("b_three_schemes", figure)
