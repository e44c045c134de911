"""Barrier options under one-factor models."""

from ..base import Method
from .grid import BarrierGrid
from .images import Images
from .sampled import SampledBarrier

SPECIALISTS: tuple[type[Method], ...] = (Images, BarrierGrid, SampledBarrier)
