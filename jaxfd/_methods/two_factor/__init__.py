"""Two assets and Heston, on a grid in two dimensions and by other means."""

from ..base import Method
from .asset_grid import AssetGrid

SPECIALISTS: tuple[type[Method], ...] = (AssetGrid,)
