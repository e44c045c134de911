"""Fitting models to quotes and to histories."""
