"""Plots. Only the modules inside import matplotlib, so that this one is free to load."""

PLOT_EXTENSIONS = (".png", ".svg", ".pdf")
