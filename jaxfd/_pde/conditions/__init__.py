"""Kinks and jumps, put on a grid so that it keeps its order of convergence."""
