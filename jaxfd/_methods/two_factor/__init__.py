"""Two assets and Heston, on a grid in two dimensions and by simulation."""

from ..base import Method
from .asset_grid import AssetGrid
from .heston_grid import HestonBarrierGrid, HestonGrid
from .sampled import SampledAssets, SampledHeston

SPECIALISTS: tuple[type[Method], ...] = (
    AssetGrid,
    HestonGrid,
    HestonBarrierGrid,
    SampledAssets,
    SampledHeston,
)
