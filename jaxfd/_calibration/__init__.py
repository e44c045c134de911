"""Fitting models to quotes and to histories, and what a fit can then be asked."""
