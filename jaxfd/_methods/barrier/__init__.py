"""Barrier options."""

from ..base import Method

SPECIALISTS: tuple[type[Method], ...] = ()
