"""Run the benchmarks and print the table. A whole run on a CPU also rewrites the docs' figures."""

import argparse
import sys
from pathlib import Path

from benchmarks import (
    agreement,
    asking,
    baskets,
    chains,
    exotics,
    heston,
    implied,
    internals,
    launches,
    local_vol,
    morning,
    pricing,
    programs,
    report,
    risk,
    scale,
    smiles,
    two_factor,
)
from jaxfd._numerics.backend import on_accelerator

DOCS = Path(__file__).parents[2] / "docs"
PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (
        *(pricing, implied, heston, local_vol, chains, asking, two_factor, exotics, risk, scale),
        *(baskets, smiles, morning, programs, launches, internals),
    )
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
chosen = parser.parse_args().parts
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {min(unknown)}")

figures = agreement.figures() if on_accelerator() else {}
comparisons = []
for name in chosen or PARTS:
    print(f"timing: {name}", file=sys.stderr)
    comparisons += getattr(PARTS[name], "comparisons", list)()
    figures |= getattr(PARTS[name], "figures", dict)()
text = report.table(comparisons, figures)
print(text)
if not chosen and not on_accelerator():
    report.write_table(DOCS / "performance.md", text)
    report.write_plot(DOCS / "performance.png", pricing.curves())
