"""An accelerator's prices beside the CPU's, before any of them is timed."""

import json

import numpy as np

import jaxfd as fd
from benchmarks.pricing import BOOKS
from benchmarks.timing import printed_by

# A tenth of the grid's own error, on a spot of 100.
_LARGEST_DIFFERENCE = 5e-6


def prices() -> dict[str, list[float]]:
    flat, dividend = (BOOKS[name].head(256).inputs() for name in ("flat", "dividend"))
    strikes, market = np.linspace(80, 120, 5), fd.Market(100.0, 0.05)
    heston = fd.Heston(0.04, 2.0, 0.05, 0.5, -0.7)
    found = {
        "the boundary integral": fd.price(*flat),
        "the grid": fd.price(*flat, method=fd.FiniteDifference()),
        "the grid with dividends": fd.price(*dividend),
        "Heston's formula": fd.price(fd.Vanilla(strikes, 1.0), market, heston),
        "Heston's grid": fd.price(fd.Vanilla(strikes, 1.0, "put", "american"), market, heston),
    }
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def figures() -> dict[str, str]:
    script = "import json, benchmarks.agreement as a; print(json.dumps(a.prices()))"
    on_cpu = json.loads(printed_by(script, JAX_PLATFORMS="cpu", JAXFD_AS_ACCELERATOR="0"))
    rows = {}
    for name, values in prices().items():
        difference = np.abs(np.subtract(values, on_cpu[name])).max()
        if not difference <= _LARGEST_DIFFERENCE:
            raise SystemExit(f"prices by {name} differ from the CPU's by {difference:.1e}")
        rows[f"largest difference from the CPU's prices, by {name}"] = f"{difference:.0e}"
    return rows
