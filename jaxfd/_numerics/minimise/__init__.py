"""Searches for the minimum of a loss."""
