"""A. Theta and early exercise: an American put, K 100, vol 0.4, r 0.06, T 0.5."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

import jaxfd as fd
from experiments.report import Report, order, panels, rms, timed

SPOTS = np.arange(80, 120, 5)
PRINTED_EXACT = [21.6059, 18.0374, 14.9187, 12.2314, 9.9458, 8.0281, 6.4352, 5.1265]
PRINTED_HALF = [21.6038, 18.0349, 14.9159, 12.2285, 9.9437, 8.0252, 6.4326, 5.1242]
TRUE = np.array([21.60574, 18.03669, 14.91764, 12.23009, 9.94514, 8.02651, 6.43376, 5.12517])

PUT, EUROPEAN = fd.Vanilla(100, 0.5, "put", "american"), fd.Vanilla(100, 0.5, "put")
MARKET, MODEL = fd.Market(SPOTS, rate=0.06), fd.BlackScholes(0.4)
SCHEME = fd.ThetaScheme(coordinates="log", rannacher=2, s_max=400.0)


def price(contract: fd.Vanilla = PUT, **settings: Any) -> np.ndarray:
    return np.asarray(fd.price(contract, MARKET, MODEL, method=replace(SCHEME, **settings)))


def prices(report: Report, small: bool) -> None:
    grid: Any = {"nodes": 100, "steps": 50} if small else {"nodes": 400, "steps": 100}
    rows: dict[str, Any] = {"printed as exact": PRINTED_EXACT, "printed, theta 1/2": PRINTED_HALF}
    rows |= {f"ours, theta {theta:g}": price(theta=theta, **grid) for theta in (0.5, 0.75, 1.0)}
    rows["ours, theta 0.4"] = [f"{x:.1e}" for x in price(theta=0.4, allow_unstable=True, **grid)]
    if not small:
        rows["ours, refined"] = price(nodes=3200, steps=6400)
    report.table("spot", SPOTS, rows | {"true": TRUE})


def orders_in_time(report: Report, axes: Any, small: bool) -> None:
    """Errors against many more steps on the same nodes, which leaves out the error in space."""
    nodes, counts, many = (100, [25, 50], 4000) if small else (400, [25, 50, 100, 200], 4000)
    cases: dict[str, dict[str, Any]] = {
        "European": {"contract": EUROPEAN},
        "American": {},
        "American, grading 2": {"grading": 2.0},
        "American, projection": {"early_exercise": "projection"},
    }
    thetas, rows = (0.5, 0.75, 1.0), dict[str, list[float]]()
    for name, case in list(cases.items())[: 3 if small else None]:
        limit = price(case.get("contract", PUT), nodes=nodes, steps=many, grading=2.0)
        for theta in thetas:
            errors = [rms(price(theta=theta, nodes=nodes, steps=n, **case) - limit) for n in counts]
            rows.setdefault(name, []).append(order(counts, errors))
            if theta == 0.5 or (theta == 1 and not case):
                axes.loglog(counts, errors, "o-", label=f"{name}, theta {theta:g}")
    report.table("order in time", [f"theta {theta:g}" for theta in thetas], rows, ".2f")
    axes.set(xlabel="steps", ylabel="RMS error in time", xticks=counts, xticklabels=counts)
    axes.minorticks_off()
    axes.legend(fontsize=8)


def race(report: Report, axes: Any, small: bool) -> None:
    """Time each method over a range of sizes, and compare the quickest that reach each error."""
    key = jax.random.key(0)
    entrants: dict[str, dict[str, Any]] = {
        "Crank-Nicolson": {
            f"{n} x {n // 2}": replace(SCHEME, nodes=n, steps=n // 2)
            for n in ([100] if small else [50, 100, 200, 400, 800])
        },
        "default grid": {
            f"{n} x {n // 4}": fd.FiniteDifference(nodes=n, steps=n // 4)
            for n in ([] if small else [32, 64, 128])
        },
        "tree": {
            f"{n} steps": fd.BinomialTree(steps=n, smooth=False)
            for n in ([100] if small else [50, 250, 1000, 2000, 4000])
        },
        "Longstaff-Schwartz": {
            f"{n} paths": fd.LongstaffSchwartz(key, paths=n)
            for n in ([1000] if small else [1000, 16000, 64000])
        },
    }
    targets, rows = (5e-2, 2e-3, 1e-3), {}
    for name, methods in entrants.items():
        runs = []
        for size, method in methods.items():
            found, time = timed(fd.price, PUT, MARKET, MODEL, method=method)
            runs.append((time, rms(found - TRUE), size))
        if runs:
            axes.loglog([run[0] for run in runs], [run[1] for run in runs], "o-", label=name)
            best = [min((run for run in runs if run[1] <= x), default=None) for x in targets]
            rows[name] = [f"{run[0]:.1f} ms, {run[2]}" if run else "not reached" for run in best]
    report.table("RMS error at most", targets, rows)
    axes.set(xlabel="milliseconds for the eight prices", ylabel="RMS error")
    axes.legend(fontsize=8)


def run(report: Report, small: bool) -> None:
    figure, (left, right) = panels(2)
    prices(report, small)
    orders_in_time(report, left, small)
    race(report, right, small)
    report.save("a_theta", figure)
