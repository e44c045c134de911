"""The textbook finite-difference schemes, on uniform grids."""
