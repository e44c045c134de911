"""Options on an average."""

from ..base import Method
from .geometric import GeometricFormula
from .grid import AverageGrid
from .reduced import ReducedGrid
from .sampled import SampledAsian

SPECIALISTS: tuple[type[Method], ...] = (GeometricFormula, ReducedGrid, AverageGrid, SampledAsian)
