"""Run every benchmark, print the table, and write it and the plot into the docs."""

import sys
from pathlib import Path

from . import heston, implied, local_vol, pricing, report, scale, two_factor

DOCS = Path(__file__).parents[2] / "docs"

comparisons = []
for part in (pricing, implied, heston, local_vol, two_factor):
    print(f"timing: {part.__name__}", file=sys.stderr)
    comparisons += part.comparisons()
print(f"timing: {scale.__name__}", file=sys.stderr)
text = report.table(comparisons, local_vol.figures() | scale.figures())
print(text)
report.write_table(DOCS / "performance.md", text)
report.write_plot(DOCS / "performance.png", pricing.curves())
