"""Implied volatility."""
