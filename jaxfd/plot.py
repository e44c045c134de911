"""Pictures of one option. Each function returns a matplotlib `Figure` that pyplot does not own."""

from ._plots.convergence import convergence
from ._plots.greeks import greeks
from ._plots.solution import surface, values

__all__ = ["convergence", "greeks", "surface", "values"]
