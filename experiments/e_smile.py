"""E. A real smile: Cisco calls on 2011-09-19, S 16.26, r 0.02, T 1/3."""

from statistics import NormalDist

import numpy as np

import jaxfd as fd
from experiments.report import Report, panels

SPOT, RATE, LIFE = 16.26, 0.02, 1 / 3
STRIKES = [11, 12.5, 14, 15, 16, 17.5, 19, 20, 21, 22.5]
PRICES = [5.6, 3.95, 2.76, 2.07, 1.48, 0.75, 0.34, 0.20, 0.12, 0.06]
PRINTED = [
    *(0.58804108, 0.33917143, 0.35990842, 0.35660447, 0.34858421),
    *(0.31831171, 0.30479392, 0.30457533, 0.30833744, 0.31914813),
]


def by_bisection(strike: float, price: float) -> float:
    """The vol from the textbook formula, with nothing of jaxfd's in it."""
    cdf, cash, low, high = NormalDist().cdf, strike * np.exp(-RATE * LIFE), 0.01, 2.0
    for _ in range(50):
        vol = (low + high) / 2
        d1 = np.log(SPOT / cash) / (vol * LIFE**0.5) + vol * LIFE**0.5 / 2
        too_dear = SPOT * cdf(d1) - cash * cdf(d1 - vol * LIFE**0.5) > price
        low, high = (low, vol) if too_dear else (vol, high)
    return vol


def run(report: Report, small: bool) -> None:
    inputs = PRICES, fd.Vanilla(STRIKES, LIFE), fd.Market(SPOT, RATE)
    vols = {"printed": np.array(PRINTED), "ours": np.asarray(fd.implied_vol(*inputs).vol)}
    if not small:
        on_grid = fd.implied_vol(*inputs, method=fd.ThetaScheme(nodes=800, steps=200, rannacher=2))
        vols["ours, by Crank-Nicolson"] = np.asarray(on_grid.vol)
    vols["true"] = np.vectorize(by_bisection)(STRIKES, PRICES)
    rows = {
        f"{strike:g}": [f"{PRICES[k]:.2f}", *(column[k] for column in vols.values())]
        for k, strike in enumerate(STRIKES)
    }
    report.table("strike", ["price", *vols], rows, ".8f")
    figure, axes = panels(1)
    axes.plot(STRIKES, vols["ours"], label="ours")
    axes.plot(STRIKES, PRINTED, "o", label="printed")
    axes.axvline(SPOT, color="grey", linestyle=":", label="spot")
    axes.set(xlabel="strike", ylabel="implied vol")
    axes.legend()
    report.save("e_smile", figure)
