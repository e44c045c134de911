"""Prices in closed form."""
