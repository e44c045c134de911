"""Parabolic equations on grids, with no finance. Arrays hold nodes first and problems last."""
