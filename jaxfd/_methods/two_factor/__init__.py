"""Two assets and Heston, on a grid in two dimensions and by other means."""

from ..base import Method
from .asset_grid import AssetGrid
from .heston_grid import HestonGrid

SPECIALISTS: tuple[type[Method], ...] = (AssetGrid, HestonGrid)
