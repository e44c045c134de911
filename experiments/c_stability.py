"""C. Stability: a European call, K 50, r 0.2, T 1, on 100 intervals up to S_max 150."""

from typing import Any

import jax
import numpy as np

import jaxfd as fd
from experiments.report import Report, panels, timed

CALL, RATE, NODES, S_MAX = fd.Vanilla(50, 1.0), 0.2, 100, 150.0


def scheme(theta: float, steps: int, **settings: Any) -> fd.ThetaScheme:
    return fd.ThetaScheme(theta=theta, nodes=NODES, steps=steps, s_max=S_MAX, **settings)


def eigenvalue_limit(vol: float) -> float:
    """The steps at which the explicit scheme stops damping the operator's fastest mode."""
    i = np.arange(1, NODES)
    diffusion, drift = (vol * i) ** 2 / 2, RATE * i / 2
    operator = np.diag(-2 * diffusion - RATE)
    operator += np.diag((diffusion + drift)[:-1], 1) + np.diag((diffusion - drift)[1:], -1)
    return float(np.abs(np.linalg.eigvals(operator)).max() / 2)


def compare(report: Report, small: bool) -> None:
    inputs, steps = (CALL, fd.Market(50, RATE), fd.BlackScholes(0.2)), 2200 if small else 500
    methods = {
        f"explicit, {steps} steps": scheme(0.0, steps),
        f"implicit, {steps} steps": scheme(1.0, steps),
        "Monte Carlo": fd.MonteCarlo(jax.random.key(0), paths=10_000 if small else 1_000_000),
        "formula": fd.ClosedForm(),
    }
    true, rows = float(fd.price(*inputs)), {}
    for name, method in methods.items():
        price, time = timed(fd.price, *inputs, method=method)
        rows[name] = [price, f"{price - true:.1e}", f"{time:.1f}"]
    report.table("vol 0.2, spot 50", ["price", "error", "milliseconds"], rows)


def run(report: Report, small: bool) -> None:
    compare(report, small)
    spots = np.linspace(10, 140, 14 if small else 53)
    inputs = CALL, fd.Market(spots, RATE), fd.BlackScholes(0.5)
    figure, axes = panels(1)
    rows = {}
    for steps, printed in {2300: "holds", 2200: "fails"}.items():
        errors = fd.price(*inputs, method=scheme(0.0, steps, allow_unstable=True))
        errors = np.abs(np.asarray(errors) - np.asarray(fd.price(*inputs)))
        rows[f"{steps} steps"] = [printed, errors[spots == 50][0], errors.max()]
        axes.semilogy(spots, errors, label=f"{steps} steps")
    report.table("explicit, vol 0.5", ["printed", "error at 50", "largest error"], rows, ".1e")
    print(f"The eigenvalues put the limit at {eigenvalue_limit(0.5):.1f} steps.")
    try:
        fd.price(*inputs, method=scheme(0.0, 2300))
    except ValueError as refusal:
        print(f"Without allow_unstable: {refusal}\n")
    axes.set(xlabel="spot", ylabel="error of the explicit scheme")
    axes.legend()
    report.save("c_stability", figure)
