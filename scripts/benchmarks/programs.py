"""The size of each program that a first call compiles. It is the same on any machine."""

from pathlib import Path

from benchmarks.timing import printed_by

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


def figures() -> dict[str, str]:
    rows = {}
    for name, (before, work) in _CALLS.items():
        lines = printed_by(_COUNTING.format(before=before, work=work), JAXFD_CACHE_DIR="")
        sizes = sorted((tuple(map(int, x.split())) for x in lines.splitlines()), reverse=True)
        rows[f"operations and kernels in each program, for {name}"] = "; ".join(
            f"{operations:,} and {kernels:,}" for operations, kernels in sizes
        )
    return rows
