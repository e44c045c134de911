"""Pictures. Each function returns a matplotlib `Figure` that pyplot does not own."""

from jaxfd._plots.convergence import convergence
from jaxfd._plots.greeks import greeks
from jaxfd._plots.risk import vega_map
from jaxfd._plots.smile import smiles
from jaxfd._plots.solution import surface, values

__all__ = ["convergence", "greeks", "smiles", "surface", "values", "vega_map"]
