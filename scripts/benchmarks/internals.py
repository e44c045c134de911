"""What each use of JAX's internals gains, by timing work that needs it without it and with it."""

import numpy as np

from benchmarks.timing import printed_by

_SETUP = """
import functools, jax, numpy as np, jaxfd as fd
from benchmarks.pricing import BOOKS
from benchmarks.timing import timed
grid = functools.partial(fd.price, method=fd.FiniteDifference())
flat, paying = BOOKS["flat"].inputs(), BOOKS["dividend"].head(128).inputs()
one = fd.Vanilla(100.0, 1.0, "put", "american"), fd.Market(100.0, 0.05)
def put(vol):
    return grid(one[0], fd.Market(100.0, 0.05, 0.0, fd.Dividends(0.5, 1.0)), fd.BlackScholes(vol))
"""

# By feature: what is timed, in words and as a function.
_WORK = {
    "callbacks": (
        "the flat book on the grid under `jit`",
        "functools.partial(jax.jit(grid), *flat)",
    ),
    "inline_device": ("the same", "functools.partial(jax.jit(grid), *flat)"),
    "primitives": (
        "Greeks on the grid",
        "lambda: fd.greeks(*paying, method=fd.FiniteDifference()).vega",
    ),
    "unvmap": (
        "`vmap` of a price on the grid",
        "functools.partial(jax.jit(jax.vmap(put)), np.full(8, 0.2))",
    ),
}


def figures() -> dict[str, str]:
    rows = {}
    for feature, (words, work) in _WORK.items():
        script = f"{_SETUP}print(timed({work}, 9).warm)"
        turns = [
            [float(printed_by(script, JAXFD_WITHOUT=x)) for x in (feature, "")] for _ in range(2)
        ]
        without, with_it = np.min(turns, axis=0)
        rows[f"`JAXFD_WITHOUT={feature}`, for {words}"] = f"{without / with_it:.1f} times as long"
    return rows
