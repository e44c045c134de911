"""Fourier inversion."""
