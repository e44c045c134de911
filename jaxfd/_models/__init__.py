"""Models: how the spot diffuses."""
