"""First calls: their time, and the size of each program, which is the same on any machine."""

from pathlib import Path

from benchmarks.timing import duration, printed_by

_EXAMPLES = Path(__file__).parents[2] / "examples"

# It prints each program's operations, as the compiler gets them, and the kernels made of those.
_COUNTING = """
import numpy as np
import jaxfd as fd
from jaxfd._runtime.programs import Program

{before}

compiled = Program._compiled

def counted(self, lowered, *rest, **keywords):
    found = compiled(self, lowered, *rest, **keywords)
    sizes = lowered.as_text().count("stablehlo."), found.code.as_text().count(" fusion(")
    print("%d %d\\n" % sizes, end="")
    return found

Program._compiled = counted
{work}
"""

_SMILE = """
market = fd.Market(100.0, 0.05, dividends=fd.Dividends([0.2, 0.45], [0.8, 0.8]))
smile, model = fd.Vanilla([90, 100, 110], 0.5, "put", "american"), fd.BlackScholes(0.25)
"""
_NOTE = f"""
fit = fd.read_smiles({str(_EXAMPLES / "chain.csv")!r}).calibrate("local-vol")
note = fd.Autocallable(np.arange(1, 9) / 4, 100.0, 1.0, 0.02, 0.7, 0.6, memory=True)
"""
_CALLS = {
    "the README's example": (
        _SMILE,
        "fd.implied_vol(fd.price(smile, market, model), smile, market)\n"
        "fd.greeks(smile, market, model)",
    ),
    "the example book's Greeks": (
        "",
        f"fd.price_book({str(_EXAMPLES / 'book.csv')!r}, greeks=True)",
    ),
    "an autocallable's price under a local vol": (_NOTE, "fd.price(note, fit.market, fit.model)"),
    "its Greeks": (_NOTE, "fd.greeks(note, fit.market, fit.model)"),
    "its `quote_risk`": (_NOTE, "fd.quote_risk(note, fit)"),
}

_TIMING = """
import time
import jax
import numpy as np
import jaxfd as fd

class Coupons(fd.Contract):
    trigger: float
    times: jax.Array

    def dates(self):
        return self.times

    def cash(self, spot, state, time):
        return 0.01 * (spot > self.trigger)

    def payoff(self, spot):
        return jax.numpy.minimum(spot / 100, 1.0)

market, times = fd.Market(100.0, 0.04, 0.01), np.arange(1, 9) / 4
vols = np.outer([1.0, 1.1, 1.0], [0.35, 0.28, 0.22, 0.19, 0.18])
model = fd.LocalVol(times=[0, 1, 2], spots=[60, 80, 100, 120, 150], vols=vols)
note = fd.Autocallable(times, 100.0, 1.0, 0.02, 0.7, 0.6, memory={memory})
own = Coupons(expiry=2.0, trigger=95.0, times=times)
{before}
for _ in range(6):
    start = time.perf_counter()
    jax.block_until_ready({work})
    print(time.perf_counter() - start)
"""
_PRICE = "fd.price(note, market, model)"
_TIMED = {
    "an autocallable's price under a local vol": (False, "", _PRICE),
    "then a user's own note": (False, _PRICE, "fd.price(own, market, model)"),
    "the Greeks of one with memory": (True, "", "fd.greeks(note, market, model).vega"),
    "its gradient in the local vol": (True, "", f"jax.grad(lambda model: {_PRICE})(model)"),
}


def _first_calls() -> dict[str, str]:
    rows = {}
    for name, (memory, before, work) in _TIMED.items():
        script = _TIMING.format(memory=memory, before=before, work=work)
        runs = [printed_by(script, JAXFD_CACHE_DIR="").split() for _ in range(2)]
        first, *warm = (min(map(float, turn)) for turn in zip(*runs, strict=True))
        rows[f"a first call with an empty cache: {name}"] = (
            f"{duration(first)}; {duration(min(warm))} warm"
        )
    return rows


def figures() -> dict[str, str]:
    rows = _first_calls()
    for name, (before, work) in _CALLS.items():
        lines = printed_by(_COUNTING.format(before=before, work=work), JAXFD_CACHE_DIR="")
        sizes = sorted((tuple(map(int, x.split())) for x in lines.splitlines()), reverse=True)
        rows[f"operations and kernels in each program, for {name}"] = "; ".join(
            f"{operations:,} and {kernels:,}" for operations, kernels in sizes
        )
    return rows
