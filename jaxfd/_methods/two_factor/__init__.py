"""Two assets and Heston, on a grid in two dimensions and by other means."""

from ..base import Method

SPECIALISTS: tuple[type[Method], ...] = ()
