"""Run every benchmark, print the table, and write it and the plot into the docs."""

import sys
from pathlib import Path

from . import heston, implied, local_vol, pricing, report

DOCS = Path(__file__).parents[2] / "docs"

comparisons = []
for part in (pricing, implied, heston, local_vol):
    print(f"timing: {part.__name__}", file=sys.stderr)
    comparisons += part.comparisons()
text = report.table(comparisons, pricing.own_timings() | local_vol.own_timings())
print(text)
report.write_table(DOCS / "performance.md", text)
report.write_plot(DOCS / "performance.png", pricing.curves())
