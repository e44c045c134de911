"""Differential operators as weights on neighbouring nodes."""
